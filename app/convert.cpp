#include <iostream>
#include <limits>

#include "commands.hpp"
#include "gridid/time.hpp"

namespace gridid::app {
namespace {

struct ConvertArguments {
  Data data;
  std::string out;
  std::optional<int> samples;
  std::optional<std::string> duration;
  bool all_channels = false;
  bool once = false;
};

void run_convert(const ConvertArguments& arguments) {
  if (!arguments.out.ends_with(".csv") && !arguments.out.ends_with(".csv.gz")) {
    throw UsageError("--out must end in .csv or .csv.gz");
  }
  if (arguments.data.is_meters() && !arguments.all_channels) {
    if (arguments.samples || arguments.duration)
      throw UsageError("--samples and --duration do not go with smart meters");
    const MeterReadings readings = read_meters(arguments.data.name, arguments.data.options);
    write_meters(readings, arguments.out);
    for (const std::string& notice : readings.notices) std::cerr << "gridid: " << notice << '\n';
    std::cout << "Wrote " << readings.times.size() << " intervals of " << readings.terminals.size()
              << " terminals to " << arguments.out << '\n';
    return;
  }
  ConvertOptions options;
  options.reading = arguments.data.options;
  options.samples = arguments.samples;
  options.all_channels = arguments.all_channels;
  if (arguments.duration) {
    options.duration = parse_duration(*arguments.duration);
    if (options.duration.value_or(0) <= 0) throw UsageError("--duration needs a time like 10min");
  }
  options.stream = interruptible_stream(arguments.once);
  const std::size_t count = convert(arguments.data.name, arguments.out, options);
  std::cout << "Wrote " << count << " samples to " << arguments.out << '\n';
}

}  // namespace

void add_convert(CommandLine& program) {
  Command command =
      program.add("convert", "Write a recording of any format, or a stream, as plain CSV");
  ConvertArguments& arguments = command.runs(run_convert);
  add_data(command, arguments.data, true);
  command.option("-o,--out", arguments.out, "FILE", "The .csv or .csv.gz to write").required();
  command.option("--samples", arguments.samples, "N", "Stop after this many samples")
      .within(1, std::numeric_limits<int>::max());
  command.option("--duration", arguments.duration, "TIME", "Stop after this span, such as 10min");
  command.flag("--all-channels", arguments.all_channels, "Keep every signal under its own name");
  command.flag("--once", arguments.once, "End when the stream does");
  command.examples({"gridid convert c37118://127.0.0.1:4712 --duration 10min -o today.csv",
                    "gridid convert capture.pcap --all-channels -o phasors.csv"});
}

}  // namespace gridid::app
