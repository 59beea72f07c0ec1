#pragma once

#include <optional>
#include <string>

#include "command_line.hpp"

namespace gridid::app {

void add_identify(CommandLine& program);
void add_update(CommandLine& program);
void add_monitor(CommandLine& program);
void add_simulate(CommandLine& program);
void add_compare(CommandLine& program);

// What several commands take alike.

inline constexpr const char* kModelForms =
    "a result folder, its model.json, an OpenDSS .dss file, or a folder with nodes.txt and "
    "ybus.mtx";

inline void add_data(Command& command, std::string& data) {
  command.option("DATA", data, "FILE", "The recording: .csv, .csv.gz or .npz").required();
}

inline void add_threads(Command& command, std::optional<int>& threads) {
  constexpr int kMost = 1024;
  command.option("--threads", threads, "N", "Threads to use (default: all cores)").within(1, kMost);
}

}  // namespace gridid::app
