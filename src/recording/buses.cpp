#include "recording/buses.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <utility>

#include "gridid/error.hpp"

namespace gridid::recording {

void Bus::set_voltage(Matrix channels) {
  voltage = std::move(channels);
  volts = voltage.norm() / std::sqrt(static_cast<double>(size()));
  voltage_basis = linalg::orthonormal_basis(voltage, kRounding * volts);
}

Matrix Bus::causes() const {
  std::vector<Matrix> all{current};
  for (const LooseDrop& drop : loose_drops) all.emplace_back(drop.current);
  return linalg::side_by_side(all);
}

std::vector<Bus> group_into_buses(const CompressedRecording& data) {
  const double to_rms = 1 / std::sqrt(static_cast<double>(data.samples));
  constexpr double kDeadVolts = 1e-3;
  std::map<std::string, std::map<int, Eigen::Index>> columns;
  for (Eigen::Index k = 0; k < data.voltages.cols(); ++k) {
    if (data.voltages.col(k).norm() * to_rms > kDeadVolts) {
      columns[data.nodes[k].bus][data.nodes[k].phase] = k;
    }
  }
  std::vector<Bus> buses;
  for (const auto& [name, phases] : columns) {
    Bus bus;
    bus.name = name;
    bus.is_metered = std::ranges::count(data.unmetered, name) == 0;
    for (const auto& [phase, column] : phases) {
      bus.phases.push_back(phase);
      bus.nodes.push_back(column);
    }
    bus.set_voltage(data.voltages(Eigen::all, bus.nodes) * to_rms);
    bus.current = data.currents(Eigen::all, bus.nodes) * to_rms;
    buses.push_back(std::move(bus));
  }
  return buses;
}

std::size_t find_source(const std::vector<Bus>& buses, const std::optional<std::string>& name) {
  if (name) {
    const auto named =
        std::find_if(buses.begin(), buses.end(), [&](const Bus& bus) { return bus.name == *name; });
    if (named == buses.end()) {
      throw InputError(fmt::format(
          "the source '{}' is not a live bus of the recording; name one that is, or none", *name));
    }
    return named - buses.begin();
  }
  // A bus whose current is unknown supplies the others if they take more than they give.
  double surplus = 0;
  for (const Bus& bus : buses) surplus += bus.watts();
  const auto unmetered = std::ranges::find(buses, false, &Bus::is_metered);
  if (unmetered != buses.end() && surplus < 0) return unmetered - buses.begin();
  // The source carries the sum of all other injections, whichever way it flows. Only one dominant
  // load or generator comes close, and then the bus that delivers power is taken.
  std::vector<double> apparent;
  apparent.reserve(buses.size());
  for (const Bus& bus : buses) apparent.push_back(bus.current.colwise().norm().sum() * bus.volts);
  const double largest = *std::max_element(apparent.begin(), apparent.end());
  std::size_t source = 0;
  double most_watts = -std::numeric_limits<double>::infinity();
  for (std::size_t k = 0; k < buses.size(); ++k) {
    const double watts = buses[k].watts();
    if (apparent[k] >= 0.7 * largest && watts > most_watts) {
      source = k;
      most_watts = watts;
    }
  }
  return source;
}

std::size_t find_root(const std::vector<Bus>& buses, const std::optional<std::string>& source_bus) {
  std::vector<std::size_t> unmetered;
  for (std::size_t k = 0; k < buses.size(); ++k) {
    if (!buses[k].is_metered) unmetered.push_back(k);
  }
  if (unmetered.size() > 1) {
    throw UnidentifiableError(fmt::format(
        "the currents of {} are unknown, and only one can follow from the rest; measure all but "
        "one, or keep to the part of the grid beyond one of them",
        name_buses(buses, unmetered)));
  }
  return unmetered.empty() ? find_source(buses, source_bus) : unmetered.front();
}

Eigen::Index count_nodes(const std::vector<Bus>& buses) {
  Eigen::Index nodes = 0;
  for (const Bus& bus : buses) nodes += bus.size();
  return nodes;
}

Matrix phase_selector(const std::vector<int>& rows, const std::vector<int>& columns) {
  Matrix selector(std::ssize(rows), std::ssize(columns));
  for (Eigen::Index i = 0; i < selector.rows(); ++i) {
    for (Eigen::Index j = 0; j < selector.cols(); ++j) {
      selector(i, j) = rows[i] == columns[j] ? 1 : 0;
    }
  }
  return selector;
}

bool share_level(const Bus& a, const Bus& b) {
  return std::abs(std::log(a.volts / b.volts)) < 0.25;
}

double voltage_gap(const Bus& a, const Bus& b) {
  double sum = 0;
  int shared = 0;
  for (Eigen::Index i = 0; i < a.size(); ++i) {
    for (Eigen::Index j = 0; j < b.size(); ++j) {
      if (a.phases[i] != b.phases[j]) continue;
      sum += (a.voltage.col(i) - b.voltage.col(j)).squaredNorm();
      ++shared;
    }
  }
  return shared > 0 ? std::sqrt(sum / shared) / a.volts : std::numeric_limits<double>::infinity();
}

std::string name_buses(const std::vector<Bus>& buses, const std::vector<std::size_t>& which) {
  std::vector<std::string> names;
  names.reserve(which.size());
  for (const std::size_t bus : which) names.push_back(buses[bus].name);
  return base::name_some(names);
}

}  // namespace gridid::recording
