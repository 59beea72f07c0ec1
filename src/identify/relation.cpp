#include "identify/relation.hpp"

#include <algorithm>
#include <cmath>

namespace gridid {
namespace {

// Rounding in the program that made a recording is not white: it grows from bus to bus.
constexpr double kRoundingMargin = 10 * kRounding;

}  // namespace

Relation relate(const Matrix& voltage, const Matrix& other_voltage_basis, const Matrix& current,
                double volts) {
  const Matrix r =
      triangular_factor(remainder(side_by_side({current, voltage}), other_voltage_basis));
  const Matrix flow = r.leftCols(current.cols());
  const Matrix drop = r.rightCols(voltage.cols());
  const double per_unit = 1 / (volts * std::sqrt(static_cast<double>(voltage.cols())));
  Relation relation{.drop = drop.norm() * per_unit, .misfit = drop.norm() * per_unit, .ohms = 0};
  if (flow.isZero(0)) return relation;
  // What little is left of a current that has cancelled must not explain a voltage.
  const double no_flow = std::max(1e-10 * current.norm(), 1e-6 * flow.norm());
  const Matrix impedance = least_squares(flow, drop, no_flow);
  if (impedance.norm() * current.norm() > 10 * volts) return relation;
  const Matrix explained = flow * impedance;
  relation.misfit = (drop - explained).norm() * per_unit;
  relation.ohms = flow.conjugate().cwiseProduct(explained).sum() / flow.squaredNorm();
  return relation;
}

double systematic_part(double misfit) { return std::clamp(misfit, kRounding, 1e-9); }

double worst_voltage_noise(const std::vector<Bus>& buses, std::size_t source, std::size_t samples) {
  std::vector<Matrix> causes{buses[source].voltage_basis};
  for (std::size_t k = 0; k < buses.size(); ++k) {
    if (k != source && buses[k].carries_current())
      causes.emplace_back(buses[k].current.normalized());
  }
  const Matrix basis = orthonormal_basis(side_by_side(causes), kRounding);
  const double spare = static_cast<double>(samples) - static_cast<double>(basis.cols());
  if (spare < 20) return 0;
  double worst = 0;
  for (const Bus& bus : buses) {
    worst = std::max(worst, remainder(bus.voltage, basis).norm() / bus.voltage.norm());
  }
  return worst * std::sqrt(static_cast<double>(samples) / spare);
}

double median(std::vector<double> values) {
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

double Noise::scatter() const {
  return 1 + (is_rounding() ? 4 : 1.5) / std::sqrt(static_cast<double>(samples));
}

bool Noise::covers(double misfit) const { return misfit <= level * scatter() + kRoundingMargin; }

bool Noise::ties(double misfit, double best) const {
  if (!is_rounding()) {
    // The two share the child's noise, which leaves less to chance.
    return misfit <= std::max(best, level) * (1 + 1 / std::sqrt(static_cast<double>(samples)));
  }
  // Far above the voltages' noise, a misfit comes from the current and varies more between fits.
  const double slack = best > 2 * level ? 2 : 1 + 30 / static_cast<double>(samples);
  return covers(misfit) || misfit <= best * slack * scatter() + kRoundingMargin;
}

double Noise::unexplained(const Relation& relation) const {
  if (covers(relation.misfit)) return 0;
  const double noise = level * scatter();
  return std::sqrt(relation.misfit * relation.misfit - noise * noise) / relation.drop;
}

}  // namespace gridid
