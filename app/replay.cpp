#include <iostream>

#include "commands.hpp"

namespace gridid::app {
namespace {

struct ReplayArguments {
  Data data;
  std::optional<int> port;
  std::string address = "127.0.0.1";
  std::string frequency = "60";
  bool full_speed = false;
  bool once = false;
};

void run_replay(const ReplayArguments& arguments) {
  const Recording recording = arguments.data.read();
  const auto announce = [&](int port) {
    for (const std::string& notice : recording.notices()) std::cerr << "gridid: " << notice << '\n';
    const std::string& host = arguments.address;
    std::cout << "c37118://" << (host.find(':') == std::string::npos ? host : '[' + host + ']')
              << ':' << port << '\n'
              << std::flush;
  };
  replay(recording, {.stream = interruptible_stream(arguments.once),
                     .address = arguments.address,
                     .port = arguments.port.value_or(0),
                     .full_speed = arguments.full_speed,
                     .frequency = std::stoi(arguments.frequency),
                     .on_listening = announce});
}

}  // namespace

void add_replay(CommandLine& program) {
  Command command = program.add("replay", "Serve a recording as an IEEE C37.118 stream");
  ReplayArguments& arguments = command.runs(run_replay);
  add_data(command, arguments.data);
  command.option("--port", arguments.port, "N", "The TCP port; 0 picks a free one")
      .within(0, 65535)
      .required();
  command.option("--listen", arguments.address, "IP", "Where to listen (default: 127.0.0.1)");
  command.option("--frequency", arguments.frequency, "HZ", "The nominal frequency (default: 60)")
      .one_of({"50", "60"});
  command.flag("--full-speed", arguments.full_speed, "Send as fast as the client reads");
  command.flag("--once", arguments.once, "End after one pass");
  command.examples({"gridid replay today.csv --port 4712"});
}

}  // namespace gridid::app
