// The sample streams of the virtual radio, with the habits and faults of the driver that it imitates.
//
// Its clock is the count of samples read. A stepped clock waits for the transmitter, so a run does
// not depend on how busy the host is. A free clock follows the host's, as a real radio's does.
#pragma once

#include <SoapySDR/Constants.h>
#include <SoapySDR/Time.hpp>

#include <cmath>
#include <condition_variable>
#include <utility>

#include "air.hpp"
#include "personality.hpp"

namespace clearway {

struct Options {
    std::string socket;
    std::string faults;
    bool freeClock = false;
    // Reads and writes move fewer samples than they were given.
    bool shortCounts = false;
    // What is received is so much stronger, and clips at full scale.
    float boost = 1;
};

class Streams {
public:
    Streams(const Personality &imitated, const Options &given, History &past)
        : radio(imitated), options(given), history(past), schedule(given.faults, past.seconds), originNs(imitated.originNs) {}

    void start(const Greeting &greeting, double stampedAt) {
        const std::lock_guard lock(mutex);
        rate = greeting.rate;
        stampRate = stampedAt;
        if (!options.socket.empty()) {
            air.connect(options.socket, greeting, std::chrono::seconds(history.hasConnected.exchange(true) ? 0 : 10));
            queue.assign(static_cast<size_t>(samplesIn(QueueSeconds)), {});
        }
        wallOrigin = Clock::now() - wallTime(position);
    }

    void stop() {
        const std::lock_guard lock(mutex);
        air.disconnect();
    }

    long long timeNs() {
        const std::lock_guard lock(mutex);
        return rate > 0 ? stamp(now()) : originNs;
    }

    int read(Sample *buffer, size_t wanted, int &flags, long long &timeNs) {
        std::unique_lock lock(mutex);
        long long count = static_cast<long long>(shorten(std::min(wanted, Air::MaxBlock), readCalls));
        long long lost = strike();
        if (options.freeClock && now() - position > samplesIn(0.1)) {
            lost = now() - position;
            overflowed = radio.reportsOverflow;
        }
        const long long mtu = static_cast<long long>(radio.mtu);
        const long long beforeLoss = radio.limeFifo && lost > 0 && count > mtu ? mtu : 0;
        if (lost == 0 && !gone) {
            waitFor(position + count, lock);
        }
        const long long first = position + (beforeLoss > 0 ? 0 : lost);
        advance(buffer, beforeLoss, lock);
        for (const long long room = count - beforeLoss; lost > 0 && room > 0; lost -= room) {
            advance(buffer + beforeLoss, std::min(lost, room), lock);
        }
        if (std::exchange(overflowed, false)) {
            return SOAPY_SDR_OVERFLOW;
        }
        advance(buffer + beforeLoss, count - beforeLoss, lock);
        flags = radio.stampsSamples ? SOAPY_SDR_HAS_TIME : 0;
        timeNs = radio.stampsSamples ? stamp(first + stampError) : 0;
        return gone ? SOAPY_SDR_STREAM_ERROR : static_cast<int>(count);
    }

    int write(const Sample *samples, size_t offered, int flags, long long timeNs) {
        std::unique_lock lock(mutex);
        const bool timed = (flags & SOAPY_SDR_HAS_TIME) != 0;
        const long long count = static_cast<long long>(shorten(offered, writeCalls));
        const long long asked = timed ? SoapySDR::timeNsToTicks(timeNs - originNs, stampRate) : std::max(queuedTo, now());
        if (gone || (radio.limeFifo && timed && timeNs <= 0)) {
            return SOAPY_SDR_STREAM_ERROR;
        }
        if (stalledWrites > 0 || asked + count > position + samplesIn(QueueSeconds)) {
            stalledWrites = std::max(stalledWrites - 1, 0);
            offeredTo = asked + static_cast<long long>(offered);
            written.notify_one();
            return SOAPY_SDR_TIMEOUT;
        }
        if (radio.limeFifo && inBurst && asked != queuedTo && !queue.empty()) {
            for (long long back = 1; back <= burstLength % static_cast<long long>(radio.mtu); ++back) {
                at(asked - back) = std::exchange(at(queuedTo - back), {});
            }
        }
        const long long mtu = static_cast<long long>(radio.mtu);
        for (long long done = 0; done < count; done += mtu) {
            queuePacket(samples + done, std::min(mtu, count - done), asked + done);
        }
        if ((flags & SOAPY_SDR_END_BURST) != 0 && count == static_cast<long long>(offered)) {
            inBurst = false;
        }
        offeredTo = asked + count;
        writer = std::this_thread::get_id();
        lock.unlock();
        written.notify_one();
        return static_cast<int>(count);
    }

    int status() {
        const std::lock_guard lock(mutex);
        if (radio.stickyStatus) {
            return pendingStatus;
        }
        return radio.lateStatus == 0 ? SOAPY_SDR_NOT_SUPPORTED : std::exchange(pendingStatus, SOAPY_SDR_TIMEOUT);
    }

private:
    static constexpr double QueueSeconds = 0.4;

    long long samplesIn(double seconds) const { return std::llround(seconds * rate); }
    long long stamp(long long index) const { return originNs + SoapySDR::ticksToTimeNs(index, stampRate); }
    Clock::duration wallTime(long long index) const { return std::chrono::nanoseconds(SoapySDR::ticksToTimeNs(index, rate)); }
    Sample &at(long long index) { return queue[static_cast<size_t>(index) % queue.size()]; }

    long long now() const {
        return options.freeClock ? samplesIn(std::chrono::duration<double>(Clock::now() - wallOrigin).count()) : position;
    }

    size_t shorten(size_t count, size_t &calls) const {
        return options.shortCounts && count > 0 ? 1 + (++calls * 2654435761U >> 8) % count : count;
    }

    // Lets the faults that are due happen, and says how many received samples they cost.
    long long strike() {
        long long lost = 0;
        while (const auto fault = schedule.due(history.seconds)) {
            switch (*fault) {
            case Fault::Overflow: lost += samplesIn(0.02), overflowed = radio.reportsOverflow; break;
            case Fault::Gap: lost += static_cast<long long>(radio.mtu); break;
            case Fault::LongGap: lost += samplesIn(0.3); break;
            case Fault::Step: ++stampError; break;
            case Fault::StepBack: --stampError; break;
            case Fault::Rewind: originNs -= SoapySDR::ticksToTimeNs(position, rate); break;
            case Fault::Late: latePackets = 3; break;
            case Fault::Lost: losePacket = true; break;
            case Fault::Stall: stalledWrites = 3; break;
            case Fault::Unplug: gone = true, history.pluggedInAt = Clock::now() + std::chrono::milliseconds(250); break;
            }
        }
        return lost;
    }

    // Holds a read back until its samples can exist.
    void waitFor(long long end, std::unique_lock<std::mutex> &lock) {
        // A program that writes on the thread that reads cannot write while it waits here.
        if (!options.freeClock && writer == std::this_thread::get_id()) {
            return;
        }
        if (!options.freeClock && offeredTo > position) {
            written.wait_for(lock, std::chrono::seconds(2), [&] { return offeredTo >= end; });
            return;
        }
        const auto due = options.freeClock ? wallOrigin + wallTime(end) : Clock::now() + wallTime(end - position);
        lock.unlock();
        std::this_thread::sleep_until(due);
        lock.lock();
    }

    // Puts the queued downlink on the air, and the uplink of the same moment in `buffer`.
    void advance(Sample *buffer, long long count, std::unique_lock<std::mutex> &lock) {
        if (count == 0 || gone) {
            return;
        }
        for (long long done = 0; done < count && !queue.empty();) {
            Sample *run = &at(position + done);
            const long long length = std::min<long long>(count - done, queue.data() + queue.size() - run);
            std::copy_n(run, length, buffer + done);
            std::fill_n(run, length, Sample());
            done += length;
        }
        position += count;
        history.seconds = history.seconds + static_cast<double>(count) / rate;
        lock.unlock();
        const bool answered = air.exchange(buffer, static_cast<size_t>(count));
        if (options.boost != 1) {
            const auto clip = [&](float part) { return std::clamp(part * options.boost, -1.F, 1.F); };
            std::transform(buffer, buffer + count, buffer, [&](Sample x) { return Sample(clip(x.real()), clip(x.imag())); });
        }
        lock.lock();
        gone = !answered;
    }

    void queuePacket(const Sample *samples, long long count, long long asked) {
        if (inBurst && queuedTo < now()) {
            inBurst = false;
            report(SOAPY_SDR_UNDERFLOW);
        }
        const long long index = inBurst && radio.stampsOnlyAtBurstStart ? queuedTo : asked;
        if (index < now() || latePackets > 0) {
            latePackets = std::max(latePackets - 1, 0);
            inBurst = false;
            return report(radio.lateStatus);
        }
        if (std::exchange(losePacket, false)) {
            return report(SOAPY_SDR_CORRUPTION);
        }
        for (long long done = 0; done < count && !queue.empty();) {
            Sample *run = &at(index + done);
            const long long length = std::min<long long>(count - done, queue.data() + queue.size() - run);
            std::copy_n(samples + done, length, run);
            if (radio.limeFifo) {
                const auto wrap = [](float part) { return std::abs(part) > 1 ? std::remainder(part, 2.F) : part; };
                std::transform(run, run + length, run, [&](Sample x) { return Sample(wrap(x.real()), wrap(x.imag())); });
            }
            done += length;
        }
        burstLength = (inBurst ? burstLength : 0) + count;
        queuedTo = index + count;
        inBurst = true;
    }

    // Drivers merge events; a lost packet is the one that must not be hidden.
    void report(int status) { pendingStatus = pendingStatus == SOAPY_SDR_CORRUPTION ? pendingStatus : status; }

    const Personality &radio;
    const Options options;
    History &history;
    Schedule schedule;
    Air air;
    std::mutex mutex;
    std::condition_variable written;
    std::thread::id writer;
    // The downlink from `position` on, as a ring.
    std::vector<Sample> queue;
    Clock::time_point wallOrigin;
    double rate = 0;
    double stampRate = 0;
    long long originNs = 0;
    long long position = 0;
    long long stampError = 0;
    // The end of what will be sent, and of what the program believes will be.
    long long queuedTo = 0;
    long long offeredTo = 0;
    long long burstLength = 0;
    size_t readCalls = 0;
    size_t writeCalls = 0;
    int pendingStatus = SOAPY_SDR_TIMEOUT;
    int latePackets = 0;
    int stalledWrites = 0;
    bool inBurst = false;
    bool losePacket = false;
    bool overflowed = false;
    bool gone = false;
};

} // namespace clearway
