#include "topology/link_fit.hpp"

#include <algorithm>
#include <cmath>

#include "base/median.hpp"
#include "linalg/products.hpp"
#include "topology/ratio_fit.hpp"

namespace gridid::topology {
namespace {

using linalg::product;

/// Whether no current returns through the ground, beyond noise and charging.
bool has_three_wires(const Matrix& current, const Matrix& directions) {
  return current.cols() > 1 && directions.colwise().sum().norm() < 0.1;
}

/// The symmetric Z with U^H Z = `known`, and `elsewhere` in the directions that U lacks.
Matrix completed(const Matrix& u, const Matrix& known, Complex elsewhere) {
  const Matrix rows = product(u, known);
  const Matrix seen = product(u, u.adjoint());
  const Matrix unseen = Matrix::Identity(u.rows(), u.rows()) - seen;
  return linalg::symmetric_part(2 * rows - product(rows, seen.transpose()) +
                                elsewhere * product(unseen, unseen.transpose()));
}

}  // namespace

Link fit_link(const BusSignals& child, const BusSignals& parent, const Noise& noise,
              double typical) {
  const std::vector<Matrix> r =
      linalg::triangular_blocks({parent.voltage, child.current, child.voltage});
  const Matrix directions = varying_directions(r[1], r[0], noise);
  const Matrix causes = product(r[1], directions);
  // Without a current, only a change of level speaks for a transformer.
  const bool may_float =
      has_three_wires(r[1], directions) && (directions.cols() > 0 || !share_level(child, parent));
  const RatioFit fit = fit_ratio(r[2], child.phases, r[0], parent.phases, causes,
                                 {may_float, child.may_ground}, noise);
  Link link{.windings = fit.windings,
            .ratio = fit.ratio,
            .impedance = {},
            .flow = child.current,
            .ohms = typical * child.volts * child.volts,
            .misfit = fit.misfit / child.voltage.norm(),
            .mixing = fit.mixing,
            .drop_shows = false};
  link.may_ground =
      fit.windings.mixes_phases() ? has_three_wires(r[1], directions) : child.may_ground;
  Matrix known = Matrix::Zero(directions.cols(), child.size());
  if (directions.cols() > 0) {
    const Matrix steady = linalg::orthonormal_basis(r[0].leftCols(1), 0);
    const Matrix varying = linalg::remainder(causes, steady);
    const Matrix seen =
        product(linalg::pseudo_inverse(fit.windings.secondary), fit.windings.secondary);
    const Matrix drop =
        product(linalg::remainder(r[2] - product(r[0], fit.ratio.transpose()), steady), seen);
    const auto samples = static_cast<double>(noise.samples);
    const double deviation =
        std::max(fit.misfit, noise.level * child.voltage.norm()) / std::sqrt(samples);
    const double explained =
        (drop - linalg::remainder(drop, linalg::orthonormal_basis(varying, 0))).norm();
    // Below this drop, Y could not hold both a switch and the lines beside it.
    constexpr double kLeastDrop = 1e-11;
    link.resolution = std::max(deviation, kLeastDrop * child.volts) / varying.norm();
    link.ohms = std::max(explained / varying.norm(), link.resolution);
    link.drop_shows = explained * explained > 30 * deviation * deviation;
    known = damped_solution(varying, drop, deviation / link.ohms) +
            std::polar(link.resolution, 1.0) * directions.adjoint();
  }
  link.impedance = completed(directions, known, std::polar(link.ohms, 1.0));
  return link;
}

Link force_link(const BusSignals& child, const BusSignals& parent, const Noise& noise) {
  const std::vector<Matrix> r =
      linalg::triangular_blocks({parent.voltage, child.current, child.voltage});
  const bool may_float = has_three_wires(r[1], varying_directions(r[1], r[0], noise));
  const RatioFit fit = fit_ratio(r[2], child.phases, r[0], parent.phases, Matrix(r[0].rows(), 0),
                                 {.may_float = may_float && !share_level(child, parent)}, noise);
  const Matrix steady = linalg::orthonormal_basis(r[0].leftCols(1), 0);
  const Matrix primary = product(r[0], fit.windings.primary.transpose());
  const Matrix secondary = product(r[2], fit.windings.secondary.transpose());
  Eigen::VectorXcd turns(primary.cols());
  for (Index k = 0; k < turns.size(); ++k) {
    turns(k) = std::copysign(secondary.col(k).norm() / primary.col(k).norm(),
                             primary.col(k).dot(secondary.col(k)).real());
  }
  const double drop = linalg::remainder(secondary - primary * turns.asDiagonal(), steady).norm();
  Link link{.windings = fit.windings, .ratio = {}, .impedance = {}, .flow = child.current};
  if (link.is_line() &&
      (turns.array() - 1).abs().maxCoeff() * secondary.norm() < kSteadyOverVarying * drop)
    turns.setOnes();
  link.ratio = product(linalg::pseudo_inverse(fit.windings.secondary),
                       turns.asDiagonal() * fit.windings.primary);
  link.ohms = std::max(drop, noise.level * child.volts) / linalg::remainder(r[1], steady).norm();
  link.impedance = std::polar(link.ohms, 1.0) * Matrix::Identity(child.size(), child.size());
  link.is_forced = true;
  return link;
}

double typical_impedance(const std::vector<BusSignals>& buses, const Forest& forest) {
  std::vector<double> scaled;
  for (const Link& link : forest.links) {
    if (link.resolution > 0 || link.is_forced)
      scaled.push_back(link.ohms / std::pow(buses[link.child].volts, 2));
  }
  // A short-circuit power of 100 MVA a phase, if nothing tells.
  return scaled.empty() ? 1e-8 : base::median(scaled);
}

void refit(Link& link, const std::vector<BusSignals>& buses, const Noise& noise, double typical) {
  BusSignals child = buses[link.child];
  child.current = link.flow;
  Link fitted = link.is_forced ? force_link(child, buses[link.parent], noise)
                               : fit_link(child, buses[link.parent], noise, typical);
  fitted.child = link.child;
  fitted.parent = link.parent;
  link = std::move(fitted);
}

}  // namespace gridid::topology
