// Which files hold the meters, and the phasor sensors among them.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <span>
#include <utility>

#include "base/matrix.hpp"
#include "base/median.hpp"
#include "base/text.hpp"
#include "gridid/error.hpp"
#include "gridid/meters.hpp"
#include "io/containers/parquet.hpp"
#include "io/containers/workbook.hpp"
#include "io/containers/zip_archive.hpp"
#include "io/meters/meter_table.hpp"
#include "io/recordings/read_file.hpp"
#include "io/recordings/site_file.hpp"
#include "io/text/standard_input.hpp"
#include "recording/memory_source.hpp"

namespace gridid::io {
namespace {

namespace fs = std::filesystem;

bool has_ending(const fs::path& path, std::initializer_list<std::string_view> endings) {
  return std::ranges::count(endings, base::ascii_lowercase(path.extension().string())) > 0;
}

/// As text.
InputFile table_in(const fs::path& path, std::vector<std::string>& notices) {
  if (has_ending(path, {".parquet"})) return unpack_parquet(path.string());
  if (has_ending(path, {".xlsx"}))
    return unpack_workbook(ZipArchive(path.string(), "Copy the file again"), path.string(),
                           notices);
  return {path.string()};
}

bool is_of_meters(const fs::path& path, const ReadOptions& options) {
  if (has_ending(path, {".npz", ".mat", ".cfg", ".cff", ".dat", ".zip", ".pcap", ".pcapng"}))
    return false;
  try {
    std::vector<std::string> notices;
    return fs::is_regular_file(path) && is_meter_table(table_in(path, notices), options);
  } catch (const InputError&) {
    // The reader of recordings says what is wrong with it.
    return false;
  }
}

/// The first of its files may be a broken one.
bool is_of_meters(const Device& device) {
  constexpr std::size_t kTried = 3;
  return std::ranges::any_of(
      std::span(device.files).first(std::min(kTried, device.files.size())),
      [&](const fs::path& file) { return is_of_meters(file, device.rules.reading); });
}

/// A folder or a single file is one device without settings.
std::vector<Device> devices_in(const fs::path& path, const ReadOptions& options) {
  if (has_ending(path, {".toml"})) return read_site_file(path, options);
  Device device;
  device.rules.reading = options;
  std::error_code unreadable;
  for (const fs::directory_entry& entry : fs::directory_iterator(path, unreadable)) {
    if (has_ending(entry.path(), {".csv", ".tsv", ".gz", ".xlsx", ".parquet"}) &&
        !entry.path().filename().string().starts_with('.'))
      device.files.push_back(entry.path());
  }
  if (unreadable) device.files = {path};
  std::ranges::sort(device.files);
  return {device};
}

/// As a meter would read the same: the voltage's magnitude, and the power.
void add_phasors(const Device& device, const fs::path& path, MeterCollector& collector) {
  const std::shared_ptr<const SampleSource> source = open_file(path.string(), device.rules);
  const recording::SampleLayout& layout = source->layout();
  if (std::ranges::count(layout.channels, recording::Sense::phase, &recording::Channel::sense) <
      std::ssize(layout.channels))
    throw InputError(layout.name +
                     ": beside meters, a phasor sensor must give each phase's voltage to ground");
  const auto [instants, values] = recording::read_whole(*source);
  if (instants.size() < 2) return;
  const Eigen::VectorXd steps =
      (instants.tail(instants.size() - 1) - instants.head(instants.size() - 1)).cwiseAbs();
  const Eigen::VectorXd ends = instants.array() + device.time_offset + base::median_of(steps) / 2;
  std::vector<Index> voltage_of(layout.nodes.size());
  for (Index k = 0; k < values.cols(); ++k) {
    if (layout.channels[k].quantity == Quantity::voltage) voltage_of[layout.channels[k].node] = k;
  }
  for (Index k = 0; k < values.cols(); ++k) {
    const Node& node = layout.nodes[layout.channels[k].node];
    if (!device.station.empty() &&
        base::ascii_lowercase(node.bus) != base::ascii_lowercase(device.station))
      continue;
    const auto add = [&](Reading reading, const Eigen::VectorXd& series) {
      collector.add(
          {reading, std::to_string(node.phase), device.bus.empty() ? node.bus : device.bus}, true,
          {{ends.begin(), ends.end()}, {series.begin(), series.end()}});
    };
    const Eigen::VectorXcd voltage = values.col(voltage_of[layout.channels[k].node]);
    if (layout.channels[k].quantity == Quantity::voltage) {
      add(Reading::voltage, voltage.cwiseAbs());
    } else if (device.current <= CurrentRole::load) {
      Eigen::VectorXcd power = voltage.cwiseProduct(values.col(k).conjugate());
      // What passes a meter counts towards the customers.
      if (power.real().array().isFinite().select(power.real(), 0).sum() < 0) power *= -1;
      add(Reading::active, power.real());
      add(Reading::reactive, power.imag());
    }
  }
}

}  // namespace
}  // namespace gridid::io

namespace gridid {

bool holds_meters(const std::filesystem::path& path, const ReadOptions& options) {
  std::error_code absent;
  if (!std::filesystem::exists(path, absent) || !io::problem_with(options).empty()) return false;
  return std::ranges::any_of(io::devices_in(path, options), [](const io::Device& device) {
    return device.rules.columns.empty() && io::is_of_meters(device);
  });
}

MeterReadings read_meters(const std::filesystem::path& path, const ReadOptions& options) {
  if (const std::string problem = io::problem_with(options); !problem.empty())
    throw InputError(problem);
  io::MeterCollector collector;
  std::vector<std::string> notices;
  const bool is_site = io::has_ending(path, {".toml"});
  for (const io::Device& device : io::devices_in(path, options)) {
    if (!device.stream.empty())
      throw InputError(device.place +
                       ": a stream cannot go with meters. Record it first, with gridid convert");
    const bool has_meters = !is_site || io::is_of_meters(device);
    collector.follow(
        {device.names, std::abs(device.voltage_scale), std::abs(device.current_scale)});
    for (const std::filesystem::path& file : device.files) {
      if (!has_meters) {
        io::add_phasors(device, file, collector);
        continue;
      }
      const std::string stem = (io::has_ending(file, {".gz"}) ? file.stem() : file).stem().string();
      try {
        for (std::string& notice : io::read_meter_table(
                 io::table_in(file, notices), device.rules.reading,
                 device.bus.empty() ? stem : device.bus, device.time_offset, collector)) {
          if (std::ranges::count(notices, notice) == 0) notices.push_back(std::move(notice));
        }
      } catch (const InputError& error) {
        // One bad meter does not stop the rest, but what an option would settle concerns them all.
        if (device.files.size() == 1 ||
            std::string_view(error.what()).find(" --") != std::string_view::npos)
          throw;
        notices.push_back(fmt::format("left out: {}", error.what()));
      }
    }
  }
  return std::move(collector).finish(path.string(), std::move(notices));
}

}  // namespace gridid
