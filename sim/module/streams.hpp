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
    // How long it stays unplugged.
    Clock::duration absence;
    Journal journal;
};

// What the transmitter has been given, in samples where no unit is named.
struct Witness {
    double peak = 0;
    double energy = 0;
    double sent = 0;
    double dropped = 0;
    // The most that a write has left in an unfinished packet.
    double held = 0;
};

class Streams {
public:
    Streams(const Personality &imitated, const Options &given, History &past)
        : radio(imitated), options(given), history(past), schedule(given.faults, past.seconds), originNs(imitated.originNs) {}

    void start(const Greeting &greeting, double stampedAt, double digitalGainDb) {
        const std::lock_guard lock(mutex);
        digitalGain = static_cast<float>(std::pow(10, digitalGainDb / 20));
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
        options.journal.note("peak", witness.peak);
        options.journal.note("rms", std::sqrt(witness.energy / std::max(witness.sent, 1.)));
        options.journal.note("dropped", witness.dropped);
        options.journal.note("held", witness.held);
    }

    bool isGone() {
        const std::lock_guard lock(mutex);
        return gone;
    }

    bool hasLostReference() const { return referenceLost; }

    long long timeNs() {
        const std::lock_guard lock(mutex);
        return rate > 0 ? stamp(now()) : originNs;
    }

    int read(Sample *buffer, size_t wanted, int &flags, long long &timeNs) {
        std::unique_lock lock(mutex);
        long long count = static_cast<long long>(shorten(std::min(wanted, Air::MaxBlock), readCalls));
        long long lost = strike();
        hangIf(readsHang, lock);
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
        if (pausedReads > 0) {
            --pausedReads;
            pause(lock);
        }
        flags = radio.stampsSamples ? SOAPY_SDR_HAS_TIME : 0;
        timeNs = radio.stampsSamples ? stamp(first + stampError) : 0;
        return gone ? SOAPY_SDR_STREAM_ERROR : static_cast<int>(count);
    }

    int write(const Sample *samples, size_t offered, int flags, long long timeNs) {
        std::unique_lock lock(mutex);
        hangIf(writesHang, lock);
        if (std::exchange(holding, false)) {
            lock.unlock();
            std::this_thread::sleep_for(std::chrono::milliseconds(60));
            lock.lock();
        }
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
        const long long piece = radio.dropsWholeWrite ? count : mtu;
        for (long long done = 0; done < count; done += piece) {
            queuePacket(samples + done, std::min(piece, count - done), asked + done);
        }
        if ((flags & SOAPY_SDR_END_BURST) != 0 && count == static_cast<long long>(offered)) {
            inBurst = false;
        }
        if (radio.limeFifo && inBurst) {
            witness.held = std::max(witness.held, static_cast<double>(burstLength % mtu));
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

    static Sample clipped(Sample x) { return {std::clamp(x.real(), -1.F, 1.F), std::clamp(x.imag(), -1.F, 1.F)}; }
    long long samplesIn(double seconds) const { return std::llround(seconds * rate); }
    long long stamp(long long index) const { return originNs + SoapySDR::ticksToTimeNs(index, stampRate); }
    Clock::duration wallTime(long long index) const { return std::chrono::nanoseconds(SoapySDR::ticksToTimeNs(index, rate)); }
    Sample &at(long long index) { return queue[static_cast<size_t>(index) % queue.size()]; }

    long long now() const {
        return options.freeClock ? samplesIn(std::chrono::duration<double>(Clock::now() - wallOrigin).count())
                                 : std::max(position, pausedTo);
    }

    static void hangIf(bool hangs, std::unique_lock<std::mutex> &lock) {
        if (hangs) {
            lock.unlock();
            std::this_thread::sleep_for(std::chrono::hours(24));
            lock.lock();
        }
    }

    // The host stands still for 15 ms just as a read ends, and the air goes on. What the program has in
    // hand is written first, so that the outcome does not depend on which thread is quicker.
    void pause(std::unique_lock<std::mutex> &lock) {
        for (long long before = -1; before != offeredTo;) {
            before = offeredTo;
            written.wait_for(lock, std::chrono::milliseconds(300), [&] { return offeredTo != before; });
        }
        pausedTo = position + samplesIn(0.015);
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
            case Fault::Unplug: gone = true, history.pluggedInAt = Clock::now() + options.absence; break;
            case Fault::Pause: pausedReads = 4; break;
            case Fault::Outage: outageTo = position + samplesIn(0.5); break;
            case Fault::Hold: holding = true; break;
            case Fault::Hang: readsHang = true; break;
            case Fault::HangWrite: writesHang = true; break;
            case Fault::Unlock: referenceLost = true; break;
            case Fault::Relock: referenceLost = false; break;
            }
            history.save(options.journal);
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
            std::transform(buffer, buffer + count, buffer, [&](Sample x) { return clipped(x * options.boost); });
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
        if (index < now() || index < outageTo || latePackets > 0) {
            witness.dropped += static_cast<double>(count);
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
            if (digitalGain != 1) {
                std::transform(run, run + length, run, [&](Sample x) { return clipped(x * digitalGain); });
            }
            done += length;
        }
        for (long long i = 0; i < count && options.journal.isKept(); ++i) {
            const double size = std::abs(samples[i]) * digitalGain;
            witness.peak = std::max(witness.peak, size);
            witness.energy += size * size;
            ++witness.sent;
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
    // Samples before these are late, after a pause of the host and during an outage of the link.
    long long pausedTo = 0;
    long long outageTo = 0;
    Witness witness;
    float digitalGain = 1;
    size_t readCalls = 0;
    size_t writeCalls = 0;
    int pendingStatus = SOAPY_SDR_TIMEOUT;
    int latePackets = 0;
    int stalledWrites = 0;
    bool inBurst = false;
    bool losePacket = false;
    bool overflowed = false;
    bool gone = false;
    // A pause follows each read of one frame, and so meets the slot that is made last.
    int pausedReads = 0;
    bool holding = false;
    bool readsHang = false;
    bool writesHang = false;
    std::atomic<bool> referenceLost = false;
};

} // namespace clearway
