// The SoapySDR driver "clearway": a radio made of software. docs/hardware.md lists its arguments.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.h>
#include <SoapySDR/Registry.hpp>

#include <sched.h>

#include "streams.hpp"

namespace clearway {
namespace {

using Strings = std::vector<std::string>;

std::string argument(const SoapySDR::Kwargs &args, const std::string &key, const std::string &otherwise = "") {
    const auto found = args.find(key);
    return found == args.end() ? otherwise : found->second;
}

double number(const SoapySDR::Kwargs &args, const std::string &key) { return std::stod(argument(args, key, "0")); }

Clock::duration seconds(const SoapySDR::Kwargs &args, const std::string &key, const std::string &otherwise = "0") {
    return std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(std::stod(argument(args, key, otherwise))));
}

Journal journal(const SoapySDR::Kwargs &args) { return Journal(argument(args, "journal")); }

Options options(const SoapySDR::Kwargs &args) {
    return {argument(args, "socket"), argument(args, "faults"), argument(args, "clock") == "free", number(args, "short") != 0,
            static_cast<float>(std::pow(10, number(args, "boost") / 20)), seconds(args, "absence", "0.25"), journal(args)};
}

void require(bool condition, const std::string &complaint) {
    if (!condition) {
        throw std::invalid_argument(complaint);
    }
}

// Unlike the base class, it refuses every name and value that the real device would.
class Device final : public SoapySDR::Device {
public:
    explicit Device(const SoapySDR::Kwargs &given)
        : args(given), radio(personality(argument(given, "imitate", "b200"))),
          streams(radio, options(given), History::of(argument(given, "serial"), journal(given))) {
        std::this_thread::sleep_for(seconds(args, "open"));
        // UHD starts its USB thread here, with whatever priority that inherits.
        std::thread([&] {
            sched_param inherited{};
            sched_getparam(0, &inherited);
            journal(args).note("priority", inherited.sched_priority);
        }).join();
    }

    std::string getDriverKey() const override { return radio.driverKey; }
    std::string getHardwareKey() const override { return radio.hardwareKey; }
    SoapySDR::Kwargs getHardwareInfo() const override {
        return {{"clearway_clock", argument(args, "clock", "stepped")}, {"clearway_fragile", argument(args, "fragile", "0")}};
    }
    size_t getNumChannels(int) const override { return 1; }
    bool getFullDuplex(int, size_t) const override { return radio.fullDuplex; }

    Strings listAntennas(int direction, size_t) const override { return side(direction).antennas; }
    std::string getAntenna(int direction, size_t) const override { return setting(direction).antenna; }
    void setAntenna(int direction, size_t, const std::string &name) override {
        const Strings &names = side(direction).antennas;
        require(std::count(names.begin(), names.end(), name) > 0, "no antenna " + name);
        setting(direction).antenna = name;
    }

    using SoapySDR::Device::getGain, SoapySDR::Device::getGainRange, SoapySDR::Device::setGain;
    Strings listGains(int direction, size_t) const override {
        const std::vector<Stage> &stages = side(direction).stages;
        Strings names(stages.size());
        std::transform(stages.begin(), stages.end(), names.begin(), [](const Stage &stage) { return stage.name; });
        return names;
    }
    SoapySDR::Range getGainRange(int direction, size_t, const std::string &name) const override {
        const std::vector<Stage> &stages = side(direction).stages;
        const auto found = std::find_if(stages.begin(), stages.end(), [&](const Stage &stage) { return stage.name == name; });
        require(found != stages.end(), "no gain stage " + name);
        return {found->minimum, found->maximum};
    }
    double getGain(int direction, size_t, const std::string &name) const override {
        const auto found = setting(direction).gains.find(name);
        return found == setting(direction).gains.end() ? 0 : found->second;
    }
    void setGain(int direction, size_t channel, const std::string &name, double gain) override {
        const SoapySDR::Range range = getGainRange(direction, channel, name);
        require(gain >= range.minimum() && gain <= range.maximum(), "the gain of " + name + " is out of range");
        setting(direction).gains[name] = gain;
    }

    using SoapySDR::Device::getFrequency, SoapySDR::Device::getFrequencyRange, SoapySDR::Device::setFrequency;
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{70e6, 3.5e9}}; }
    double getFrequency(int direction, size_t) const override { return setting(direction).frequency; }
    void setFrequency(int direction, size_t, double hz, const SoapySDR::Kwargs &) override {
        require(hz >= 70e6 && hz <= 3.5e9, "the frequency is out of range");
        const double step = radio.tuningStepHz;
        setting(direction).frequency = step > 0 ? std::round(hz / step) * step : hz;
    }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        SoapySDR::RangeList ranges;
        for (int divisor = 512; radio.firstClockHz > 0 && divisor > 0; --divisor) {
            ranges.emplace_back(radio.firstClockHz / divisor, radio.firstClockHz / divisor);
        }
        return ranges.empty() ? acceptedRates() : ranges;
    }
    double getSampleRate(int, size_t) const override { return rate * radio.reportedRate * (1 + number(args, "pll") * 1e-6); }
    void setSampleRate(int, size_t, double asked) override {
        const SoapySDR::RangeList ranges = acceptedRates();
        const auto holds = [&](const SoapySDR::Range &range) { return asked >= range.minimum() && asked <= range.maximum(); };
        require(std::any_of(ranges.begin(), ranges.end(), holds), "no such sample rate");
        rate = asked;
    }

    double getBandwidth(int direction, size_t) const override { return setting(direction).bandwidth; }
    void setBandwidth(int direction, size_t, double hz) override { setting(direction).bandwidth = hz; }

    Strings listClockSources() const override { return {"internal", "external"}; }
    std::string getClockSource() const override { return clockSource; }
    void setClockSource(const std::string &source) override {
        require(source == "internal" || source == "external", "no clock source " + source);
        clockSource = source;
        lockedAt = Clock::now() + seconds(args, "lock");
    }
    using SoapySDR::Device::listSensors, SoapySDR::Device::readSensor;
    Strings listSensors() const override { return {"ref_locked"}; }
    std::string readSensor(const std::string &) const override {
        return hasReference() && Clock::now() >= lockedAt && !streams.hasLostReference() ? "true" : "false";
    }

    bool hasHardwareTime(const std::string &) const override { return radio.hasHardwareTime; }
    long long getHardwareTime(const std::string &) const override { return radio.hasHardwareTime ? streams.timeNs() : 0; }

    Strings getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        fullScale = 1;
        return SOAPY_SDR_CF32;
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return radio.mtu; }
    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &) override {
        require(format == SOAPY_SDR_CF32, "the only format is CF32");
        setting(direction).isSetUp = true;
        isTornDown = false;
        return reinterpret_cast<SoapySDR::Stream *>(&setting(direction));
    }
    void closeStream(SoapySDR::Stream *stream) override {
        // UHD throws from a destructor when its device has gone.
        if (number(args, "fragile") != 0 && streams.isGone()) {
            std::abort();
        }
        settingOf(stream).isSetUp = false;
        isTornDown = radio.closesBoth;
    }

    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override {
        if (radio.needsBothStreams && !(settings[0].isSetUp && settings[1].isSetUp)) {
            return SOAPY_SDR_STREAM_ERROR;
        }
        if (&settingOf(stream) == &setting(SOAPY_SDR_RX)) {
            // An external reference has no error.
            const double scale = 1 + (hasReference() ? 0 : number(args, "ppm") * 1e-6);
            Greeting greeting;
            greeting.rate = rate;
            greeting.downlinkHz = setting(SOAPY_SDR_TX).frequency * scale;
            greeting.uplinkHz = setting(SOAPY_SDR_RX).frequency * scale;
            greeting.delayUs = number(args, "delay");
            const double digitalGain = getGain(SOAPY_SDR_TX, 0, radio.digitalStage);
            streams.start(greeting, radio.stampsAtReportedRate ? getSampleRate(SOAPY_SDR_RX, 0) : rate, digitalGain);
        }
        settingOf(stream).isActive = true;
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        settingOf(stream).isActive = false;
        if (&settingOf(stream) == &setting(SOAPY_SDR_RX)) {
            streams.stop();
        }
        return 0;
    }

    int readStream(SoapySDR::Stream *stream, void *const *buffers, size_t count, int &flags, long long &timeNs, long) override {
        return isUsable(stream) ? streams.read(static_cast<Sample *>(buffers[0]), count, flags, timeNs) : 0;
    }
    int writeStream(SoapySDR::Stream *stream, const void *const *buffers, size_t count, int &flags, long long timeNs, long) override {
        return isUsable(stream) ? streams.write(static_cast<const Sample *>(buffers[0]), count, flags, timeNs) : 0;
    }
    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long) override { return streams.status(); }

private:
    struct Setting {
        std::string antenna;
        std::map<std::string, double> gains;
        double frequency = 0;
        double bandwidth = 0;
        bool isSetUp = false;
        bool isActive = false;
    };

    SoapySDR::RangeList acceptedRates() const {
        SoapySDR::RangeList ranges(radio.rates.size());
        std::transform(radio.rates.begin(), radio.rates.end(), ranges.begin(), [](double one) { return SoapySDR::Range(one, one); });
        return ranges.empty() ? SoapySDR::RangeList{{72e3, 20e6}} : ranges;
    }
    const Side &side(int direction) const { return radio.sides.at(static_cast<size_t>(direction)); }
    const Setting &setting(int direction) const { return settings.at(static_cast<size_t>(direction)); }
    Setting &setting(int direction) { return settings.at(static_cast<size_t>(direction)); }
    static Setting &settingOf(SoapySDR::Stream *stream) { return *reinterpret_cast<Setting *>(stream); }
    // The real driver would follow a null pointer.
    bool isUsable(SoapySDR::Stream *stream) const {
        if (isTornDown) {
            std::abort();
        }
        return settingOf(stream).isActive;
    }
    bool hasReference() const { return clockSource == "external" && number(args, "reference") != 0; }

    const SoapySDR::Kwargs args;
    const Personality radio;
    mutable Streams streams;
    std::array<Setting, 2> settings;
    std::string clockSource = "internal";
    Clock::time_point lockedAt;
    double rate = 576e3;
    std::atomic<bool> isTornDown = false;
};

// It is found only by name. Opens with equal results share a device, so the serial tells them apart.
SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    const std::string serial = argument(args, "serial", argument(args, "socket", "noise"));
    if (argument(args, "driver") != "clearway" || Clock::now() < History::of(serial, journal(args)).pluggedInAt.load()) {
        return {};
    }
    SoapySDR::KwargsList found = {args};
    found[0]["label"] = "virtual " + argument(args, "imitate", "b200");
    found[0]["serial"] = serial;
    if (number(args, "twin") != 0 && args.count("serial") == 0) {
        found.push_back(found[0]);
        found[1]["serial"] += "-twin";
    }
    return found;
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new Device(args); }

const SoapySDR::Registry registry("clearway", &find, &make, SOAPY_SDR_ABI_VERSION);

} // namespace
} // namespace clearway
