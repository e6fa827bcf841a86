// What the virtual radio saw, for tests: a file with a name and a number on each line. It also carries
// the radio's history over a restart of the program.
#pragma once

#include <fstream>
#include <iomanip>
#include <string>
#include <utility>

namespace clearway {

class Journal {
public:
    // Without a path nothing is kept.
    explicit Journal(std::string file) : path(std::move(file)) {}

    bool isKept() const { return !path.empty(); }

    void note(const std::string &name, double value) const {
        if (isKept()) {
            std::ofstream(path, std::ios::app) << name << ' ' << std::setprecision(17) << value << '\n';
        }
    }

    // The last value that was noted under `name`, or 0.
    double last(const std::string &name) const {
        std::ifstream lines(path);
        std::string key;
        double found = 0;
        for (double value = 0; lines >> key >> value;) {
            found = key == name ? value : found;
        }
        return found;
    }

private:
    std::string path;
};

} // namespace clearway
