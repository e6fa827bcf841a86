// Faults that are set to strike at given seconds of air time: "overflow@2+unplug@3.5".
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <map>
#include <mutex>
#include <optional>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

#include "journal.hpp"

namespace clearway {

using Clock = std::chrono::steady_clock;

enum class Fault { Overflow, Gap, LongGap, Step, StepBack, Rewind, Late, Lost, Stall, Unplug, Pause, Outage, Hold, Hang, HangWrite, Unlock, Relock };

// What outlives one opening of a device.
struct History {
    std::atomic<double> seconds{0};
    std::atomic<Clock::time_point> pluggedInAt{};
    std::atomic<bool> hasConnected{false};

    void save(const Journal &journal) const {
        journal.note("seconds", seconds);
        journal.note("plugged_in_at", std::chrono::duration<double>(pluggedInAt.load().time_since_epoch()).count());
    }

    // A device that this process has not seen yet goes on from what its journal says.
    static History &of(const std::string &serial, const Journal &journal) {
        static std::mutex mutex;
        static std::map<std::string, History> all;
        const std::lock_guard lock(mutex);
        const auto [place, isNew] = all.try_emplace(serial);
        History &history = place->second;
        if (isNew && journal.isKept()) {
            const std::chrono::duration<double> since(journal.last("plugged_in_at"));
            history.seconds = journal.last("seconds");
            history.pluggedInAt = Clock::time_point(std::chrono::duration_cast<Clock::duration>(since));
        }
        return history;
    }
};

class Schedule {
public:
    // Faults up to `after` seconds struck before the device was opened again.
    Schedule(const std::string &text, double after) {
        static const std::map<std::string, Fault> names = {
            {"overflow", Fault::Overflow},  {"gap", Fault::Gap},       {"long-gap", Fault::LongGap}, {"step", Fault::Step},
            {"step-back", Fault::StepBack}, {"rewind", Fault::Rewind}, {"late", Fault::Late},        {"lost", Fault::Lost},
            {"stall", Fault::Stall},        {"unplug", Fault::Unplug}, {"pause", Fault::Pause},      {"outage", Fault::Outage},
            {"hold", Fault::Hold},          {"hang", Fault::Hang},     {"hang-write", Fault::HangWrite},
            {"unlock", Fault::Unlock},      {"relock", Fault::Relock}};
        std::istringstream items(text);
        for (std::string item; std::getline(items, item, '+');) {
            const size_t at = item.find('@');
            const auto name = names.find(item.substr(0, at));
            if (at == std::string::npos || name == names.end()) {
                throw std::invalid_argument("a fault is written like overflow@2.5, and " + item + " is not");
            }
            const double seconds = std::stod(item.substr(at + 1));
            if (seconds > after) {
                pending.emplace_back(seconds, name->second);
            }
        }
        std::sort(pending.rbegin(), pending.rend());
    }

    std::optional<Fault> due(double seconds) {
        if (pending.empty() || pending.back().first > seconds) {
            return std::nullopt;
        }
        const Fault fault = pending.back().second;
        pending.pop_back();
        return fault;
    }

private:
    std::vector<std::pair<double, Fault>> pending;
};

} // namespace clearway
