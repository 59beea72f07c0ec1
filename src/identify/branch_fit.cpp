#include "identify/branch_fit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "identify/observability.hpp"
#include "solvers/matrix_fit.hpp"

namespace gridid {
namespace {

enum Part : std::size_t { kRatio, kImpedance, kShunt };

/// The branch's equation on a few rows that stand for all samples, under each physical form.
class BranchEquation {
 public:
  BranchEquation(const Bus& child, const Bus& parent, const Noise& noise, double typical_ohms)
      : selector_(phase_selector(child.phases, parent.phases)),
        level_ratio_(child.volts / parent.volts),
        per_unit_(1 / (child.volts * std::sqrt(static_cast<double>(child.size())))) {
    const Matrix current = observable_current(child, parent, noise);
    relation_ = relate(child.voltage, parent.voltage_basis, current, child.volts);
    const Matrix r = triangular_factor(side_by_side({parent.voltage, current, child.voltage}));
    parent_ = r.leftCols(parent.size());
    current_ = r.middleCols(parent.size(), child.size());
    child_ = r.rightCols(child.size());

    const auto samples = static_cast<double>(noise.samples);
    const double freedom = samples - static_cast<double>(parent.size() + child.size());
    deviation_ = std::max(relation_.misfit, kRounding) * child.volts / std::sqrt(2 * freedom);
    const double varying = remainder(current, parent.voltage_basis).norm();
    ohms_ = varying > 0 ? std::max(std::abs(relation_.ohms), deviation_ / varying) : typical_ohms;
    shunt_spread_ = current.norm() / child.volts;
    // The free fit of the relation has up to 18 more parameters, each worth a few variances.
    enough_ = std::hypot(relation_.misfit * std::sqrt(1 + 40 / (freedom * double(child.size()))),
                         std::max(kRounding, 1e-7 * relation_.drop));
  }

  [[nodiscard]] MatrixFit fit(Freedom ratio) const { return fit(ratio, Freedom::none, {}); }

  [[nodiscard]] MatrixFit with_shunt(Freedom ratio, const MatrixFit& without) const {
    return shunt_spread_ > 0 ? fit(ratio, Freedom::symmetric, without.values) : without;
  }

  [[nodiscard]] bool phases_pass_through() const {
    return selector_.sum().real() == static_cast<double>(selector_.rows());
  }
  [[nodiscard]] bool explains(const MatrixFit& fit) const { return fit.misfit <= enough_; }
  [[nodiscard]] double drop() const { return relation_.drop; }
  [[nodiscard]] double impedance_spread() const { return 100 * ohms_; }

 private:
  [[nodiscard]] MatrixFit fit(Freedom ratio, Freedom shunt, std::vector<Matrix> start) const {
    const Eigen::Index size = child_.cols();
    // Windings at one voltage level pass on what the data does not show; others block it.
    const bool one_level = std::abs(level_ratio_ - 1) < 0.2;
    const bool passes = ratio == Freedom::none || ratio == Freedom::real_pattern || one_level;
    const MatrixProblem problem{
        .unknowns = {{selector_ * (passes ? 1.0 : 0.0), std::max(level_ratio_, 1.0), ratio},
                     {Matrix::Identity(size, size) * std::polar(ohms_, 1.0), impedance_spread(),
                      Freedom::symmetric},
                     {Matrix::Zero(size, size), shunt_spread_, shunt}},
        .residual = [this](const std::vector<Matrix>& x) -> Matrix {
          return child_ - parent_ * x[kRatio].transpose() -
                 (current_ - child_ * x[kShunt]) * x[kImpedance];
        },
        .derivative = [this](const std::vector<Matrix>& x, std::size_t part,
                             const Matrix& move) -> Matrix {
          if (part == kRatio) return -parent_ * move.transpose();
          if (part == kImpedance) return (child_ * x[kShunt] - current_) * move;
          return child_ * move * x[kImpedance];
        },
        .deviation = deviation_};
    MatrixFit fit = fit_matrices(problem, std::move(start));
    fit.misfit *= per_unit_;
    return fit;
  }

  Matrix selector_;
  double level_ratio_;
  double per_unit_;
  Relation relation_;
  Matrix parent_;
  Matrix current_;
  Matrix child_;
  double deviation_ = 0;
  double ohms_ = 0;
  double shunt_spread_ = 0;
  double enough_ = 0;
};

/// A huge shunt on a line mimics a tap exactly, and a real shunt causes only a small drop.
bool shunt_is_plausible(const MatrixFit& fit) {
  return (fit.values[kImpedance] * fit.values[kShunt]).cwiseAbs().maxCoeff() < 0.1;
}

/// Tries a line, a ratio in each phase, any windings and any two-port, each first without a shunt.
MatrixFit simplest_fit(const BranchEquation& equation) {
  std::vector<MatrixFit> tried;
  const auto settles = [&](const MatrixFit& fit) {
    if (!std::isfinite(fit.misfit) || !shunt_is_plausible(fit)) return false;
    tried.push_back(fit);
    return equation.explains(fit);
  };
  const auto form_settles = [&](Freedom ratio, const MatrixFit& bare) {
    return settles(bare) || settles(equation.with_shunt(ratio, bare));
  };
  if (equation.phases_pass_through()) {
    const MatrixFit line = equation.fit(Freedom::none);
    if (settles(line)) return line;
    const MatrixFit taps = equation.fit(Freedom::real_pattern);
    // A tap moves the magnitude alone; a shunt behind a resistance also turns the angle.
    const bool tapped = (taps.values[kRatio] - line.values[kRatio]).norm() > 1e-3 &&
                        (taps.misfit < 0.03 * line.misfit || equation.explains(taps));
    if (!tapped && settles(equation.with_shunt(Freedom::none, line))) return tried.back();
    if (form_settles(Freedom::real_pattern, taps)) return tried.back();
  }
  if (form_settles(Freedom::real, equation.fit(Freedom::real))) return tried.back();
  tried.push_back(equation.fit(Freedom::any));
  double best = tried.back().misfit;
  for (const MatrixFit& fit : tried) best = std::min(best, fit.misfit);
  return *std::find_if(tried.begin(), tried.end() - 1,
                       [&](const MatrixFit& fit) { return fit.misfit <= 1.5 * best; });
}

}  // namespace

BusFit fit_branch(const Bus& child, const Bus& parent, const Noise& noise, double typical_ohms) {
  const BranchEquation equation(child, parent, noise, typical_ohms);
  const MatrixFit fit = simplest_fit(equation);
  return {
      .links = {{.phases = child.phases,
                 .ratio = fit.values[kRatio],
                 .impedance = fit.values[kImpedance],
                 .impedance_errors = fit.errors[kImpedance],
                 .prior_spread = equation.impedance_spread(),
                 .misfit = fit.misfit}},
      .flows = {child.current - child.voltage * fit.values[kShunt]},
      .shunt = fit.values[kShunt],
      .unexplained = noise.unexplained({.drop = equation.drop(), .misfit = fit.misfit, .ohms = 0})};
}

Matrix fit_shunt(const Bus& bus) {
  Matrix none = Matrix::Zero(bus.size(), bus.size());
  if (!bus.carries_current()) return none;
  const Matrix r = triangular_factor(side_by_side({bus.voltage, bus.current}));
  const Matrix voltage = r.leftCols(bus.size());
  const Matrix current = r.rightCols(bus.size());
  const double scatter = remainder(bus.current, bus.voltage_basis).norm();
  const MatrixProblem problem{
      .unknowns = {{none, bus.current.norm() / bus.volts, Freedom::symmetric}},
      .residual = [&](const std::vector<Matrix>& x) -> Matrix { return current - voltage * x[0]; },
      .derivative = [&](const std::vector<Matrix>&, std::size_t, const Matrix& move) -> Matrix {
        return -voltage * move;
      },
      .deviation = std::max(scatter / std::sqrt(static_cast<double>(bus.voltage.rows())),
                            kRounding * bus.current.norm())};
  return fit_matrices(problem).values[0];
}

}  // namespace gridid
