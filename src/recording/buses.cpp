#include "recording/buses.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <tuple>
#include <utility>

#include "base/constants.hpp"
#include "gridid/error.hpp"
#include "linalg/products.hpp"

namespace gridid::recording {
namespace {

/// A load's unbalance drags that of its voltage along, and a source's does not. Returns their
/// correlation, or 0 if that is too weak to be beyond chance.
double sag_by_own_current(const BusSignals& bus) {
  constexpr double kBeyondChance = 0.5;
  const Matrix steady = bus.voltage_basis.leftCols(1);
  const Matrix voltage = linalg::remainder(bus.voltage, steady);
  const Matrix current = linalg::remainder(bus.current, steady);
  if (!(voltage.norm() > 10 * kRounding * bus.volts && current.norm() > 0)) return 0;
  const double correlation =
      linalg::real_dot(std::polar(1.0, 1.0) * current, voltage) / voltage.norm() / current.norm();
  return correlation > kBeyondChance ? correlation : 0;
}

/// Preferably one whose current is declared unknown; then that of most phases and highest voltage.
std::size_t unmeasured_supply(const std::vector<BusSignals>& buses) {
  const auto merit = [](const BusSignals& bus) {
    return std::tuple(!bus.is_metered, !bus.carries_current(), bus.size(), bus.volts);
  };
  return std::ranges::max_element(buses, {}, merit) - buses.begin();
}

}  // namespace

void BusSignals::set_voltage(Matrix channels) {
  voltage = std::move(channels);
  volts = voltage.norm() / std::sqrt(static_cast<double>(size()));
  voltage_basis = linalg::orthonormal_basis(voltage, kRounding * volts);
}

Matrix BusSignals::causes() const {
  std::vector<Matrix> all{current};
  for (const LooseDrop& drop : loose_drops) all.emplace_back(drop.current);
  return linalg::side_by_side(all);
}

std::vector<BusSignals> group_into_buses(const CompressedRecording& data) {
  const double to_rms = 1 / std::sqrt(static_cast<double>(data.samples));
  constexpr double kDeadVolts = 1e-3;
  std::map<std::string, std::map<int, Eigen::Index>> columns;
  for (Eigen::Index k = 0; k < data.voltages.cols(); ++k) {
    if (data.voltages.col(k).norm() * to_rms > kDeadVolts) {
      columns[data.nodes[k].bus][data.nodes[k].phase] = k;
    }
  }
  std::vector<BusSignals> buses;
  for (const auto& [name, phases] : columns) {
    BusSignals bus;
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

std::size_t find_source(const std::vector<BusSignals>& buses,
                        const std::optional<std::string>& name) {
  if (name) {
    const auto named = std::find_if(buses.begin(), buses.end(),
                                    [&](const BusSignals& bus) { return bus.name == *name; });
    if (named == buses.end()) {
      throw InputError(fmt::format(
          "the source '{}' is not a live bus of the recording; name one that is, or none", *name));
    }
    return named - buses.begin();
  }
  double surplus = 0;
  double demand = 0;
  for (const BusSignals& bus : buses) {
    surplus += bus.watts();
    demand += std::max(-bus.watts(), 0.0);
  }
  // Losses make the surplus positive. If most of the supply is missing, the source has no sensor.
  if (surplus < -demand / 2) return unmeasured_supply(buses);
  // The source carries the sum of all other injections, so few currents vary nearly as much.
  std::vector<double> swings;
  swings.reserve(buses.size());
  for (const BusSignals& bus : buses)
    swings.push_back(linalg::remainder(bus.current, bus.voltage_basis.leftCols(1)).norm() *
                     bus.volts);
  const double largest = *std::ranges::max_element(swings);
  std::size_t source = 0;
  std::tuple<double, bool, double> best{-base::kInfinite, false, 0};
  for (std::size_t k = 0; k < buses.size(); ++k) {
    if (swings[k] < largest / 2) continue;
    const std::tuple merit(-sag_by_own_current(buses[k]), buses[k].watts() > 0, swings[k]);
    if (merit > best) std::tie(best, source) = std::pair(merit, k);
  }
  return source;
}

Eigen::Index count_nodes(const std::vector<BusSignals>& buses) {
  Eigen::Index nodes = 0;
  for (const BusSignals& bus : buses) nodes += bus.size();
  return nodes;
}

bool share_level(const BusSignals& a, const BusSignals& b) {
  return std::abs(std::log(a.volts / b.volts)) < 0.25;
}

double voltage_gap(const BusSignals& a, const BusSignals& b) {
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

}  // namespace gridid::recording
