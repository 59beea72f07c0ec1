#include <fmt/format.h>

#include <algorithm>
#include <tuple>

#include "base/names.hpp"
#include "base/timestamp.hpp"
#include "gridid/check.hpp"
#include "io/text/json_optional.hpp"

namespace gridid::io {
namespace {

constexpr std::size_t kMostRows = 15;

/// The first rows, and a count of the rest.
std::string table(const std::string& title, const std::vector<std::string>& rows) {
  if (rows.empty()) return "";
  std::string text = "\n" + title + "\n";
  for (std::size_t k = 0; k < std::min(rows.size(), kMostRows); ++k) text += "  " + rows[k] + "\n";
  if (rows.size() > kMostRows)
    text += fmt::format("  and {} more; --json lists all\n", rows.size() - kMostRows);
  return text;
}

std::vector<std::string> sensor_rows(std::vector<Sensor> sensors) {
  std::ranges::stable_sort(sensors, std::greater{}, [](const Sensor& sensor) {
    return std::tuple{!sensor.problem.empty(), sensor.missing, sensor.spikes};
  });
  std::vector<std::string> rows;
  for (const Sensor& sensor : sensors) {
    std::vector<std::string> parts;
    if (!sensor.problem.empty()) parts.push_back(sensor.problem);
    if (sensor.missing > 0) parts.push_back(fmt::format("{:.3g}% missing", 100 * sensor.missing));
    if (sensor.spikes > 0)
      parts.push_back(fmt::format("{} spike{}", sensor.spikes, sensor.spikes > 1 ? "s" : ""));
    rows.push_back(fmt::format("{} {}: {}", sensor.node.name(), base::name_of(sensor.quantity),
                               fmt::join(parts, ", ")));
  }
  return rows;
}

std::vector<std::string> unresolved_rows(const Check& found) {
  std::vector<std::string> rows;
  for (const BranchOutlook& branch : found.branches) {
    const std::string name = fmt::format("{} - {}", branch.buses.from, branch.buses.to);
    if (!branch.relative_error) {
      rows.push_back(name + ": the currents do not vary so as to reveal it");
    } else if (branch.samples_needed) {
      const double times =
          static_cast<double>(*branch.samples_needed) / static_cast<double>(found.usable_samples);
      rows.push_back(
          *branch.relative_error == 1
              ? fmt::format(
                    "{}: below the noise; needs at least {:.3g} times the samples, or is a switch",
                    name, times)
              : fmt::format("{}: known to {:.0f}%; needs about {:.1f} times the samples", name,
                            100 * *branch.relative_error, times));
    }
  }
  return rows;
}

std::vector<std::string> site_rows(const std::vector<SensorSite>& sites) {
  std::vector<std::string> rows;
  for (const SensorSite& site : sites) {
    const std::string gain = site.needs_current ? "a current that no sensor measures"
                             : site.entries == 0
                                 ? "more precise impedances"
                                 : fmt::format("{} more entries of the impedances", site.entries);
    rows.push_back(
        fmt::format("{}, between {}: {}", site.bus, base::name_some(site.between), gain));
  }
  return rows;
}

Json time_or_null(const std::optional<double>& seconds) {
  return seconds ? Json(base::format_timestamp(*seconds)) : Json();
}

}  // namespace

}  // namespace gridid::io

namespace gridid {

std::string Check::text() const {
  std::string text =
      fmt::format("read       {} buses, {} voltages, {} currents\n", buses, nodes, currents);
  text += fmt::format("samples    {}, of which {} can be used; {:.3g}% of the values are missing\n",
                      samples, usable_samples, 100 * missing);
  if (step) {
    text += fmt::format("time       {} to {}, every {:.6g} s", base::format_timestamp(*first_time),
                        base::format_timestamp(*last_time), *step);
    text += irregular_steps > 0 ? fmt::format(" but for {} steps\n", irregular_steps) : "\n";
  }
  if (noise) text += fmt::format("noise      {:.1e} per unit\n", *noise);
  if (rank) text += fmt::format("rank       {} of {} voltages\n", *rank, nodes);
  const std::vector<std::string> unresolved = io::unresolved_rows(*this);
  if (obstacles.empty()) {
    text += fmt::format("verdict    it resolves {} of {} branches to 10%\n",
                        branches.size() - unresolved.size(), branches.size());
  }
  for (const std::string& obstacle : obstacles) text += "verdict    no model: " + obstacle + "\n";
  for (const std::string& notice : notices) text += "note       " + notice + "\n";
  return text + io::table("Suspect channels", io::sensor_rows(suspect_sensors)) +
         io::table("Branches not resolved", unresolved) +
         io::table("Where one more sensor would reveal most", io::site_rows(next_sensors));
}

std::string Check::json() const {
  io::Json sensors = io::Json::array();
  for (const Sensor& sensor : suspect_sensors) {
    sensors.push_back({{"node", sensor.node.name()},
                       {"quantity", base::name_of(sensor.quantity)},
                       {"missing", sensor.missing},
                       {"spikes", sensor.spikes},
                       {"problem", sensor.problem}});
  }
  io::Json outlooks = io::Json::array();
  for (const BranchOutlook& branch : branches) {
    outlooks.push_back({{"from", branch.buses.from},
                        {"to", branch.buses.to},
                        {"status", base::name_of(branch.status)},
                        {"confidence", io::or_null(branch.confidence)},
                        {"relative_error", io::or_null(branch.relative_error)},
                        {"samples_needed", io::or_null(branch.samples_needed)}});
  }
  io::Json sites = io::Json::array();
  for (const SensorSite& site : next_sensors) {
    sites.push_back({{"bus", site.bus},
                     {"between", site.between},
                     {"needs_current", site.needs_current},
                     {"entries", site.entries}});
  }
  const io::Json root{{"buses", buses},
                      {"nodes", nodes},
                      {"currents", currents},
                      {"samples", samples},
                      {"usable_samples", usable_samples},
                      {"first_time", io::time_or_null(first_time)},
                      {"last_time", io::time_or_null(last_time)},
                      {"step", io::or_null(step)},
                      {"irregular_steps", irregular_steps},
                      {"missing", missing},
                      {"noise", io::or_null(noise)},
                      {"rank", io::or_null(rank)},
                      {"suspect_sensors", sensors},
                      {"branches", outlooks},
                      {"next_sensors", sites},
                      {"notices", notices},
                      {"obstacles", obstacles}};
  return root.dump(2, ' ', false, io::Json::error_handler_t::replace) + '\n';
}

}  // namespace gridid
