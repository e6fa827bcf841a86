// The far end of the virtual radio: `clearway air` behind a socket, or else plain noise.
//
// The protocol is in the host's byte order. After a Greeting, the device sends a 32-bit count and
// that many downlink samples, and gets back as many uplink samples of the same moment.
#pragma once

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <complex>
#include <cstdint>
#include <random>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "faults.hpp"

namespace clearway {

using Sample = std::complex<float>;

struct Greeting {
    char magic[8] = {'c', 'l', 'e', 'a', 'r', 'w', 'y', '1'};
    double rate = 0;
    double downlinkHz = 0;
    double uplinkHz = 0;
    double delayUs = 0;
};

class Air {
public:
    static constexpr size_t MaxBlock = 1 << 16;

    Air() {
        std::mt19937 generator(1);
        std::normal_distribution<float> normal(0, 1e-3F);
        std::generate(noise.begin(), noise.end(), [&] { return Sample(normal(generator), normal(generator)); });
    }
    Air(const Air &) = delete;
    Air &operator=(const Air &) = delete;
    ~Air() { disconnect(); }

    bool isConnected() const { return socket >= 0; }

    // `patience` lets both programs be started together.
    void connect(const std::string &path, const Greeting &greeting, Clock::duration patience) {
        sockaddr_un address{};
        address.sun_family = AF_UNIX;
        if (path.size() >= sizeof address.sun_path) {
            throw std::invalid_argument("the socket's path is too long");
        }
        path.copy(address.sun_path, path.size());
        for (const auto end = Clock::now() + patience;; std::this_thread::sleep_for(std::chrono::milliseconds(20))) {
            disconnect();
            socket = ::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
            if (::connect(socket, reinterpret_cast<const sockaddr *>(&address), sizeof address) == 0 &&
                send(&greeting, sizeof greeting)) {
                return;
            }
            if (Clock::now() >= end) {
                disconnect();
                throw std::runtime_error("no `clearway air` listens on " + path);
            }
        }
    }

    void disconnect() {
        if (socket >= 0) {
            close(socket);
        }
        socket = -1;
    }

    // Replaces at most MaxBlock downlink samples with the uplink. False if the far end has gone.
    bool exchange(Sample *samples, size_t count) {
        if (!isConnected()) {
            noiseAt = (noiseAt + 40503) % MaxBlock;
            std::copy_n(noise.data() + noiseAt, count, samples);
            return true;
        }
        const auto header = static_cast<uint32_t>(count);
        return send(&header, sizeof header) && send(samples, count * sizeof *samples) &&
               receive(samples, count * sizeof *samples);
    }

private:
    template <typename Call> static bool whole(size_t size, Call call) {
        for (size_t done = 0; done < size;) {
            const ssize_t moved = call(done);
            if (moved > 0) {
                done += static_cast<size_t>(moved);
            } else if (moved == 0 || errno != EINTR) {
                return false;
            }
        }
        return true;
    }

    bool send(const void *data, size_t size) const {
        return whole(size, [&](size_t at) { return ::send(socket, static_cast<const char *>(data) + at, size - at, MSG_NOSIGNAL); });
    }

    bool receive(void *data, size_t size) const {
        return whole(size, [&](size_t at) { return recv(socket, static_cast<char *>(data) + at, size - at, MSG_WAITALL); });
    }

    int socket = -1;
    std::vector<Sample> noise = std::vector<Sample>(2 * MaxBlock);
    size_t noiseAt = 0;
};

} // namespace clearway
