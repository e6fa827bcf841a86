// The radios that the virtual device can pass for, as their drivers' source describes them.
#pragma once

#include <SoapySDR/Errors.h>

#include <array>
#include <stdexcept>
#include <string>
#include <vector>

namespace clearway {

struct Stage {
    std::string name;
    double minimum = 0;
    double maximum = 0;
};

struct Side {
    std::vector<std::string> antennas;
    std::vector<Stage> stages;
};

struct Personality {
    std::string driverKey;
    std::string hardwareKey;
    // By SoapySDR's direction: the transmitter, then the receiver.
    std::array<Side, 2> sides;
    // Empty if any rate will do.
    std::vector<double> rates;
    size_t mtu = 1020;
    double tuningStepHz = 0;
    // Its master clock until a rate is set. Only whole fractions of that are listed, but any rate is taken.
    double firstClockHz = 0;
    // The factor between the rate that it reports and the one asked for, and which its stamps follow.
    double reportedRate = 1;
    bool stampsAtReportedRate = true;
    // The stamp of the first sample.
    long long originNs = 0;
    // What a late packet is reported as; 0 if there is no stream status at all.
    int lateStatus = SOAPY_SDR_TIME_ERROR;
    bool fullDuplex = true;
    bool stampsSamples = true;
    bool hasHardwareTime = true;
    bool reportsOverflow = false;
    // A transmit stamp counts only when a burst starts.
    bool stampsOnlyAtBurstStart = false;
    // LimeSuite's FIFO: a read joins packets across a gap, an unfinished packet waits for the next
    // write and takes its time from it, and samples beyond full scale wrap round.
    bool limeFifo = false;
    // LimeSuiteNG: closing one stream frees both, and a status is never cleared.
    bool closesBoth = false;
    bool stickyStatus = false;
    // Neither stream starts until both are set up.
    bool needsBothStreams = false;
    // SoapySX: a write that starts late is dropped whole, and not packet by packet.
    bool dropsWholeWrite = false;
    // The transmit stage that multiplies the samples ahead of the converter.
    std::string digitalStage;
};

inline Personality lime(bool mini, bool nextGeneration) {
    Personality radio;
    radio.driverKey = nextGeneration ? "limesuiteng" : mini ? "FT601" : "FX3";
    radio.hardwareKey = mini ? "LimeSDR-Mini_v2" : "LimeSDR-USB";
    radio.sides = {Side{{"BAND1", "BAND2"}, {{"PAD", 0, 52}, {"IAMP", -12, 12}}},
                   Side{{"LNAH", mini ? "LNAW" : "LNAL"}, {{"LNA", 0, 30}, {"TIA", 0, 12}, {"PGA", -12, 19}}}};
    radio.reportedRate = 1 - 2e-7;
    radio.stampsAtReportedRate = false;
    radio.digitalStage = "IAMP";
    radio.limeFifo = !nextGeneration;
    if (nextGeneration) {
        radio.mtu = 8160;
        radio.closesBoth = radio.stickyStatus = true;
        radio.lateStatus = SOAPY_SDR_UNDERFLOW;
    }
    return radio;
}

inline Personality personality(const std::string &name) {
    if (name == "lime" || name == "lime-mini" || name == "lime-ng" || name == "lime-mini-ng") {
        return lime(name.find("mini") != std::string::npos, name.find("ng") != std::string::npos);
    }
    Personality radio;
    radio.originNs = 1'000'000'000'027;
    if (name == "b200") {
        radio.driverKey = "b200";
        radio.hardwareKey = "B200";
        radio.sides = {Side{{"TX/RX"}, {{"PGA", 0, 89.75}}}, Side{{"TX/RX", "RX2"}, {{"PGA", 0, 76}}}};
        radio.mtu = 2040;
        radio.firstClockHz = 16e6;
        radio.reportsOverflow = radio.stampsOnlyAtBurstStart = true;
    } else if (name == "sx" || name == "sx-32") {
        const double clock = name == "sx" ? 38.4e6 : 32e6;
        radio.driverKey = radio.hardwareKey = "sx";
        radio.sides = {Side{{"TX"}, {{"DAC", 0, 9}, {"MIXER", 0, 30}}}, Side{{"RX"}, {{"LNA", 0, 48}, {"PGA", 0, 30}}}};
        radio.rates = {clock / 256, clock / 128, clock / 64};
        radio.mtu = 900;
        radio.tuningStepHz = clock / (1 << 20);
        radio.lateStatus = 0;
        radio.needsBothStreams = radio.dropsWholeWrite = true;
    } else if (name == "pluto" || name == "pluto-stock") {
        radio.driverKey = "PlutoSDR";
        radio.hardwareKey = "ADALM-PLUTO";
        radio.sides = {Side{{"A"}, {{"PGA", 0, 89}}}, Side{{"A_BALANCED"}, {{"PGA", 0, 73}}}};
        radio.mtu = 1500;
        radio.lateStatus = 0;
        radio.hasHardwareTime = false;
        radio.stampsSamples = name == "pluto";
    } else if (name == "hackrf") {
        radio.driverKey = radio.hardwareKey = "HackRF";
        radio.fullDuplex = radio.stampsSamples = radio.hasHardwareTime = false;
    } else {
        throw std::invalid_argument("imitate must be b200, lime, lime-mini, lime-ng, lime-mini-ng, sx, sx-32, pluto, "
                                    "pluto-stock or hackrf");
    }
    return radio;
}

} // namespace clearway
