#include "topology/relation.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/products.hpp"

namespace gridid::topology {
namespace {

// Rounding in the program that made a recording is not white: it grows from bus to bus.
constexpr double kRoundingMargin = 10 * recording::kRounding;

}  // namespace

Relation relate(const Matrix& voltage, const Matrix& other_voltage_basis, const Matrix& current,
                double volts) {
  const Matrix r = linalg::triangular_factor(
      linalg::remainder(linalg::side_by_side({current, voltage}), other_voltage_basis));
  const Matrix flow = r.leftCols(current.cols());
  const Matrix drop = r.rightCols(voltage.cols());
  const double per_unit = 1 / (volts * std::sqrt(static_cast<double>(voltage.cols())));
  Relation relation{.drop = drop.norm() * per_unit, .misfit = drop.norm() * per_unit, .ohms = 0};
  if (flow.isZero(0)) return relation;
  // What little is left of a current that has cancelled must not explain a voltage.
  const double no_flow = std::max(1e-10 * current.norm(), 1e-6 * flow.norm());
  Matrix impedance = linalg::least_squares(flow, drop, no_flow);
  // A capacitor's current is the voltage itself, and would pass for the cause of all of it.
  if (linalg::product(current, impedance).norm() > 0.25 * volts)
    impedance = linalg::least_squares(flow, drop, 0.01 * flow.norm());
  if (impedance.norm() * current.norm() > 10 * volts) return relation;
  const Matrix explained = linalg::product(flow, impedance);
  relation.misfit = (drop - explained).norm() * per_unit;
  // The voltage's own current comes first, and other causes may follow it.
  const Eigen::Index own = std::min(flow.cols(), explained.cols());
  relation.ohms = flow.leftCols(own).conjugate().cwiseProduct(explained.leftCols(own)).sum() /
                  flow.squaredNorm();
  return relation;
}

double level_of_relations(double noise, double rows, double samples) {
  constexpr double kFitted = 4;
  return noise * std::sqrt(2 * std::max(rows - kFitted, 1.0) / samples);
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

bool Noise::runs_backward(const Relation& relation) const {
  return !is_rounding() && relation.ohms.real() + relation.ohms.imag() < 0 &&
         relation.drop > relation.misfit * scatter();
}

double Noise::unexplained(const Relation& relation) const {
  if (covers(relation.misfit)) return 0;
  const double noise = level * scatter();
  return std::sqrt(relation.misfit * relation.misfit - noise * noise) / relation.drop;
}

double Noise::strain(const Relation& relation) const {
  return unexplained(relation) * relation.drop / std::hypot(relation.drop, 10 * level);
}

}  // namespace gridid::topology
