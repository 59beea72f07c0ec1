#include "topology/branch_fit.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "linalg/matrix_fit.hpp"
#include "topology/observability.hpp"

namespace gridid::topology {
namespace {

enum BranchUnknown : std::size_t { kRatio, kImpedance, kShunt };

/// By more than sensors and shunts could.
bool turns_phases(const Matrix& ratio) { return ratio.imag().norm() > 0.06 * ratio.norm(); }

/// The branch's equation on a few rows that stand for all samples, under each physical form.
class BranchEquation {
 public:
  BranchEquation(const recording::Bus& child, const recording::Bus& parent, const Noise& noise,
                 double typical_ohms)
      : selector_(recording::phase_selector(child.phases, parent.phases)),
        level_ratio_(child.volts / parent.volts),
        per_unit_(1 / (child.volts * std::sqrt(static_cast<double>(child.size())))) {
    const Matrix current = observable_current(child, parent, noise);
    relation_ = relate(child.voltage, parent.voltage_basis, current, child.volts);
    relation_.misfit = std::max(relation_.misfit, noise.least_misfit);
    const std::vector<Matrix> r =
        linalg::triangular_blocks({parent.voltage, current, child.voltage});
    parent_ = r[0];
    current_ = r[1];
    child_ = r[2];
    visible_parent_ = observable_voltage(parent_, current_, parent.volts, noise);
    // Only strays cause so small a zero sequence, and it must not decide whether windings pass one.
    const Eigen::VectorXcd zero_sequence = visible_parent_.rowwise().mean();
    if (parent.size() == 3 && !recording::share_level(child, parent) &&
        zero_sequence.norm() < 1e-6 * parent.volts) {
      visible_parent_.colwise() -= zero_sequence;
    }

    const auto samples = static_cast<double>(noise.samples);
    const double freedom = samples - static_cast<double>(parent.size() + child.size());
    const double systematic = systematic_part(relation_.misfit);
    deviation_ = child.volts * std::max(relation_.misfit / std::sqrt(2 * freedom), systematic);
    const double varying = linalg::remainder(current, parent.voltage_basis).norm();
    ohms_ = varying > 1e-9 * current.norm()
                ? std::max(std::abs(relation_.ohms), deviation_ / varying)
                : typical_ohms;
    load_siemens_ = current.norm() / child.volts;
    // The free fit of the relation has up to 18 more parameters, each worth a few variances.
    enough_ = std::hypot(
        relation_.misfit * shrinkage() * std::sqrt(1 + 40 / (freedom * double(child.size()))),
        std::max(2 * systematic, 1e-9 * relation_.drop));
  }

  [[nodiscard]] linalg::MatrixFit fit(linalg::Freedom ratio) const { return fit(ratio, 0, {}); }

  /// The shunt is expected to draw about `share` of the branch's current.
  [[nodiscard]] linalg::MatrixFit with_shunt(linalg::Freedom ratio, double share,
                                             const linalg::MatrixFit& without) const {
    return load_siemens_ > 0 ? fit(ratio, share * load_siemens_, without.values) : without;
  }

  [[nodiscard]] bool phases_pass_through() const {
    return selector_.sum().real() == static_cast<double>(selector_.rows());
  }
  [[nodiscard]] bool drops_too_much(const linalg::MatrixFit& fit) const {
    return std::abs(level_ratio_ - 1) < 0.2 &&
           (current_ * fit.values[kImpedance]).norm() > 0.25 * child_.norm();
  }
  [[nodiscard]] bool explains(const linalg::MatrixFit& fit) const { return fit.misfit <= enough_; }
  /// Capacitors further on mix the phases too, through the mutual impedance, but by less than 2%.
  /// A slightly wrong parent must not pass for windings either.
  [[nodiscard]] bool barely_mixes(const linalg::MatrixFit& fit) const {
    const Matrix unbalance =
        linalg::remainder(parent_, linalg::orthonormal_basis(parent_.leftCols(1), 0));
    return fit.misfit <= std::hypot(1.5 * enough_, 0.02 * unbalance.norm() / parent_.norm());
  }
  /// A free relation shrinks noisy voltages and so hides some of their noise; a physical form
  /// cannot.
  [[nodiscard]] double unexplained(const linalg::MatrixFit& fit, Noise noise) const {
    if (!noise.is_rounding() && barely_mixes(fit)) return 0;
    noise.level = std::max(noise.level, 1.5 * relation_.misfit);
    return noise.unexplained({.drop = relation_.drop, .misfit = fit.misfit, .ohms = 0});
  }
  [[nodiscard]] bool drop_shows(const Noise& noise) const {
    const double chance = std::sqrt(1 + 30 / static_cast<double>(noise.samples));
    return relation_.drop > std::max(chance * relation_.misfit, 3 * recording::kRounding);
  }
  [[nodiscard]] double ohms() const { return ohms_; }
  [[nodiscard]] Windings windings(const Matrix& ratio) const {
    if (!ratio.cwiseProduct((1 - selector_.array()).matrix()).isZero(0) || !phases_pass_through()) {
      // A magnetising current turns the voltage a little.
      return ratio.imag().norm() <= 1e-3 * ratio.norm() ? Windings::mixed : Windings::any;
    }
    if (turns_phases(ratio)) return Windings::any;
    return (ratio - selector_).cwiseAbs().maxCoeff() < 0.18 ? Windings::none : Windings::by_phase;
  }
  [[nodiscard]] double drop() const { return relation_.drop; }
  [[nodiscard]] bool drop_is_clear() const {
    return relation_.drop > 10 * std::max(relation_.misfit, 10 * recording::kRounding);
  }
  /// Where the drop is far above the noise, an error as large as the impedance is not from noise.
  [[nodiscard]] double uninformed_error() const { return (drop_is_clear() ? 0.3 : 10) * ohms_; }

 private:
  /// A free ratio A leaves the noise sqrt(1 + |A|^2), so it gains by being too small wherever the
  /// parent's voltage varies little. A physical ratio, near 1 in per unit, may be worse by this
  /// factor.
  [[nodiscard]] double shrinkage() const {
    const Matrix free = linalg::least_squares(linalg::side_by_side({parent_, current_}), child_,
                                              recording::kRounding * parent_.norm());
    const double ratio = free.topRows(parent_.cols()).norm() / level_ratio_;
    const double lost = std::max(0.0, 1 - ratio * ratio / static_cast<double>(child_.cols()));
    return 1 + 0.45 * lost;
  }

  [[nodiscard]] linalg::MatrixFit fit(linalg::Freedom ratio, double shunt_spread,
                                      std::vector<Matrix> start) const {
    const Eigen::Index size = child_.cols();
    // Windings at one voltage level pass on what the data does not show; others block it.
    const bool one_level = std::abs(level_ratio_ - 1) < 0.2;
    const bool mixes_phases = ratio == linalg::Freedom::real || ratio == linalg::Freedom::any;
    const bool passes = !mixes_phases || one_level;
    const Matrix& parent = mixes_phases ? visible_parent_ : parent_;
    const linalg::MatrixProblem problem{
        .unknowns = {{selector_ * (passes ? 1.0 : 0.0),
                      passes ? std::max(level_ratio_, 1.0) : level_ratio_, ratio},
                     {Matrix::Identity(size, size) * std::polar(ohms_, 1.0), 100 * ohms_,
                      linalg::Freedom::symmetric},
                     {Matrix::Zero(size, size), shunt_spread,
                      shunt_spread > 0 ? linalg::Freedom::symmetric : linalg::Freedom::none}},
        .residual = [&](const std::vector<Matrix>& x) -> Matrix {
          return child_ - parent * x[kRatio].transpose() -
                 (current_ - child_ * x[kShunt]) * x[kImpedance];
        },
        .derivative = [&](const std::vector<Matrix>& x, std::size_t part,
                          const Matrix& move) -> Matrix {
          if (part == kRatio) return -parent * move.transpose();
          if (part == kImpedance) return (child_ * x[kShunt] - current_) * move;
          return child_ * move * x[kImpedance];
        },
        .deviation = deviation_};
    linalg::MatrixFit fit = linalg::fit_matrices(problem, std::move(start));
    fit.misfit *= per_unit_;
    return fit;
  }

  Matrix selector_;
  double level_ratio_;
  double per_unit_;
  Relation relation_;
  Matrix parent_;
  Matrix visible_parent_;
  Matrix current_;
  Matrix child_;
  double deviation_ = 0;
  double ohms_ = 0;
  double load_siemens_ = 0;
  double enough_ = 0;
};

/// Tries a line, a ratio in each phase, any windings and any two-port, each first without a shunt.
/// Under noise one branch cannot tell a tap from a shunt or a sensor's gain, so a complex ratio in
/// each phase stands for all three until the joint fit.
linalg::MatrixFit simplest_fit(const BranchEquation& equation, const Noise& noise) {
  constexpr double kCharging = 1e-3;
  constexpr double kCapacitor = 1;
  std::vector<linalg::MatrixFit> tried;
  const auto settles = [&](const linalg::MatrixFit& fit) {
    if (!std::isfinite(fit.misfit) ||
        !shunt_is_plausible(fit.values[kImpedance], fit.values[kShunt]))
      return false;
    tried.push_back(fit);
    return equation.explains(fit);
  };
  const auto shunt_settles = [&](linalg::Freedom ratio, const linalg::MatrixFit& bare) {
    return settles(equation.with_shunt(ratio, kCharging, bare)) ||
           settles(equation.with_shunt(ratio, kCapacitor, bare));
  };
  const auto form_settles = [&](linalg::Freedom ratio, const linalg::MatrixFit& bare) {
    return settles(bare) || (noise.is_rounding() && shunt_settles(ratio, bare));
  };
  if (equation.phases_pass_through() && !noise.is_rounding()) {
    linalg::MatrixFit by_phase = equation.fit(linalg::Freedom::pattern);
    // A capacitor's current is the voltage itself, and would pass for the cause of all of it.
    if (equation.drops_too_much(by_phase))
      return equation.with_shunt(linalg::Freedom::none, kCapacitor,
                                 equation.fit(linalg::Freedom::none));
    if (!turns_phases(by_phase.values[kRatio])) {
      if (settles(by_phase)) return by_phase;
      // A capacitor that shows must not be handed on as part of the flow.
      if (equation.drop_is_clear() &&
          shunt_settles(linalg::Freedom::none, equation.fit(linalg::Freedom::none)))
        return tried.back();
      if (equation.barely_mixes(by_phase)) return by_phase;
    }
  } else if (equation.phases_pass_through()) {
    linalg::MatrixFit line = equation.fit(linalg::Freedom::none);
    if (settles(line)) return line;
    const linalg::MatrixFit taps = equation.fit(linalg::Freedom::real_pattern);
    // A tap moves the magnitude alone; a shunt behind a resistance also turns the angle.
    const bool tapped = (taps.values[kRatio] - line.values[kRatio]).norm() > 1e-3 &&
                        (taps.misfit < 0.03 * line.misfit || equation.explains(taps));
    if (!tapped && shunt_settles(linalg::Freedom::none, line)) return tried.back();
    if (form_settles(linalg::Freedom::real_pattern, taps)) return tried.back();
  }
  if (form_settles(linalg::Freedom::real, equation.fit(linalg::Freedom::real))) return tried.back();
  linalg::MatrixFit general = equation.fit(linalg::Freedom::any);
  double best = std::numeric_limits<double>::infinity();
  for (const linalg::MatrixFit& fit : tried) best = std::min(best, fit.misfit);
  // Rounding that only a general two-port can absorb is no reason to give up a physical form.
  const double rounding = std::min(systematic_part(best), 1e-3 * equation.drop());
  if (!(best <= std::max(1.5 * general.misfit, rounding))) return general;
  return *std::ranges::find_if(
      tried, [&](const linalg::MatrixFit& fit) { return fit.misfit <= 1.5 * best; });
}

}  // namespace

BusFit fit_branch(const recording::Bus& child, const recording::Bus& parent, const Noise& noise,
                  double typical_ohms) {
  const BranchEquation equation(child, parent, noise, typical_ohms);
  linalg::MatrixFit fit = simplest_fit(equation, noise);
  if (noise.is_rounding()) drop_idle_phases(fit.values[kRatio], 1e-8);
  return {.links = {{.phases = child.phases,
                     .ratio = fit.values[kRatio],
                     .impedance = fit.values[kImpedance],
                     .impedance_errors = fit.errors[kImpedance],
                     .uninformed_error = equation.uninformed_error(),
                     .drop_shows = equation.drop_shows(noise),
                     .windings = equation.windings(fit.values[kRatio]),
                     .may_mix = !equation.explains(fit),
                     .ohms = equation.ohms(),
                     .flow = child.current - child.voltage * fit.values[kShunt]}},
          .shunt = fit.values[kShunt],
          .unexplained = equation.unexplained(fit, noise)};
}

void drop_idle_phases(Matrix& ratio, double negligible) {
  const double size = ratio.norm();
  for (auto phase : ratio.colwise()) {
    if (phase.norm() < negligible * size) phase.setZero();
  }
}

double typical_impedance(const std::vector<recording::Bus>& buses, const Network& network) {
  std::vector<double> scaled;
  scaled.reserve(network.links.size());
  for (const Link& link : network.links) {
    scaled.push_back(std::abs(link.impedance(0, 0)) / std::pow(buses[link.child].volts, 2));
  }
  return median(scaled);
}

void refit(Link& link, const std::vector<recording::Bus>& buses, const Noise& noise,
           double typical) {
  recording::Bus child = buses[link.child];
  child.voltage = child.voltage * recording::phase_selector(child.phases, link.phases);
  child.phases = link.phases;
  child.current = link.flow;
  Link fitted = fit_branch(child, buses[link.parent], noise, typical * child.volts * child.volts)
                    .links.front();
  fitted.child = link.child;
  fitted.parent = link.parent;
  fitted.confidence = link.confidence;
  fitted.runner_up = link.runner_up;
  link = std::move(fitted);
}

bool shunt_is_plausible(const Matrix& impedance, const Matrix& shunt) {
  const double effect = (impedance * shunt).cwiseAbs().maxCoeff();
  return effect < 3e-3 || (effect < 0.15 && shunt.real().norm() < 0.2 * shunt.norm());
}

Matrix fit_shunt(const recording::Bus& bus) {
  Matrix none = Matrix::Zero(bus.size(), bus.size());
  if (!bus.carries_current()) return none;
  const std::vector<Matrix> r = linalg::triangular_blocks({bus.voltage, bus.current});
  const Matrix& voltage = r[0];
  const Matrix& current = r[1];
  const double scatter = linalg::remainder(bus.current, bus.voltage_basis).norm();
  const linalg::MatrixProblem problem{
      .unknowns = {{none, bus.current.norm() / bus.volts, linalg::Freedom::symmetric}},
      .residual = [&](const std::vector<Matrix>& x) -> Matrix { return current - voltage * x[0]; },
      .derivative = [&](const std::vector<Matrix>&, std::size_t, const Matrix& move) -> Matrix {
        return -voltage * move;
      },
      .deviation = std::max(scatter / std::sqrt(static_cast<double>(bus.voltage.rows())),
                            recording::kRounding * bus.current.norm())};
  return linalg::fit_matrices(problem).values[0];
}

}  // namespace gridid::topology
