#include "topology/ratio_fit.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <optional>
#include <tuple>

#include "base/constants.hpp"
#include "estimate/priors.hpp"
#include "linalg/products.hpp"
#include "linalg/singular_basis.hpp"

namespace gridid::topology {
namespace {

using linalg::product;
using network::Connection;
using network::Windings;

using network::kHalfClockStep;

/// The two voltages, less what the currents explain of them.
class Sides {
 public:
  Sides(const Matrix& voltage, const Matrix& other, const Matrix& causes, const Noise& noise)
      : noise_(noise), per_unit_(1 / voltage.norm()) {
    const Matrix basis = linalg::orthonormal_basis(causes, 1e-9 * causes.norm());
    own_ = linalg::remainder(voltage, basis);
    other_ = linalg::remainder(other, basis);
  }

  [[nodiscard]] double misfit(const Matrix& ratio) const { return rest(ratio).norm(); }
  [[nodiscard]] Matrix rest(const Matrix& ratio) const {
    return own_ - product(other_, ratio.transpose());
  }
  /// Whether the simpler of two fits does as well.
  [[nodiscard]] bool ties(double simpler, double richer) const {
    return noise_.ties(simpler * per_unit_, richer * per_unit_);
  }

  /// With the best complex turns for each unit.
  [[nodiscard]] RatioFit fitted(Windings windings) const {
    Matrix scaled = windings.primary;
    for (Index unit = 0; unit < windings.units(); ++unit)
      scaled.row(unit) *= turns(windings.secondary.row(unit), windings.primary.row(unit)).first;
    const Matrix back = linalg::pseudo_inverse(windings.secondary);
    const Matrix ratio = windings.floats() ? product(back, scaled) : scaled;
    const Matrix seen = product(back, windings.secondary);
    return {std::move(windings), ratio, product(rest(ratio), seen).norm()};
  }

  /// The winding at the other bus whose voltage is in phase with this one's, or opposite to it. Of
  /// several, as on a centre-tapped service, that which fits best, unless `usual` does as well.
  [[nodiscard]] Matrix primary_for(const Matrix& secondary, std::optional<Index> usual) const {
    const Matrix all = network::possible_windings(other_.cols());
    std::pair<double, double> best{base::kInfinite, 0};
    Index chosen = 0;
    double of_usual = base::kInfinite;
    for (Index k = 0; k < all.rows(); ++k) {
      const auto [ratio, misfit] = turns(secondary, all.row(k));
      const double angle = std::abs(std::remainder(std::arg(ratio), std::numbers::pi));
      const std::pair demerit(std::max(angle, kHalfClockStep), misfit);
      if (k == usual && angle < kHalfClockStep && ratio.real() > 0) of_usual = misfit;
      if (demerit < best) std::tie(best, chosen) = std::pair(demerit, k);
    }
    return all.row(of_usual < 2 * best.second || ties(of_usual, best.second) ? *usual : chosen);
  }

  /// Whether the zero sequence that a ratio leaves is most of that on either side.
  [[nodiscard]] bool misses_zero_sequence(const Matrix& ratio) const {
    const auto size = [&](const Matrix& voltage) {
      const Matrix steady = linalg::orthonormal_basis(other_.leftCols(1), 0);
      return linalg::remainder(voltage.rowwise().sum(), steady).norm();
    };
    return size(rest(ratio)) > std::max(size(own_), size(own_ - rest(ratio))) / 2;
  }

  /// Shunts mix the phases by a few percent at most, so directions in which the other voltage
  /// varies too little to show that stay as they are.
  [[nodiscard]] Matrix freed(const Matrix& ratio) const {
    constexpr double kLikelyMixing = 0.03;
    const Matrix left = rest(ratio);
    const double least = linalg::remainder(left, linalg::orthonormal_basis(other_, 0)).norm();
    const double ridge =
        std::max(least, noise_.level / per_unit_) / (kLikelyMixing * ratio.cwiseAbs().maxCoeff());
    return ratio + damped_solution(other_, left, ridge).transpose();
  }

 private:
  /// And what they leave.
  [[nodiscard]] std::pair<Complex, double> turns(const Matrix& secondary,
                                                 const Matrix& primary) const {
    const Eigen::VectorXcd from = product(other_, primary.transpose());
    const Eigen::VectorXcd to = product(own_, secondary.transpose());
    const Complex ratio = from.isZero(0) ? 0 : from.dot(to) / from.squaredNorm();
    return {ratio, (to - ratio * from).norm()};
  }

  const Noise& noise_;
  double per_unit_;
  Matrix own_;
  Matrix other_;
};

bool is_between_phases(const Matrix& windings) { return (windings.real().array() < 0).any(); }

RatioFit with_wye_secondary(const Sides& sides, const std::vector<int>& phases,
                            const std::vector<int>& other_phases) {
  const Windings line = network::line_between(other_phases, phases, phases);
  Windings windings = line;
  for (Index p = 0; p < windings.units(); ++p) {
    const Index like = std::ranges::find(other_phases, phases[p]) - other_phases.begin();
    windings.primary.row(p) =
        sides.primary_for(line.secondary.row(p),
                          like < std::ssize(other_phases) ? std::optional(like) : std::nullopt);
  }
  RatioFit fit = sides.fitted(windings);
  if (is_between_phases(windings.primary)) {
    fit.windings.connection = Connection::delta_wye;
  } else if (windings.primary != line.primary ||
             (fit.ratio - line.primary).cwiseAbs().maxCoeff() > network::kRegulatorReach) {
    fit.windings.connection = Connection::wye_wye;
  } else if (const double misfit = sides.misfit(line.primary); sides.ties(misfit, fit.misfit)) {
    return {line, line.primary, misfit};
  }
  return fit;
}

/// Two of the three windings between phases say all. In an open bank it matters which two.
RatioFit with_delta_secondary(const Sides& sides, Index phases, Index other_phases) {
  const Matrix between = network::possible_windings(phases).bottomRows(phases * (phases - 1) / 2);
  RatioFit best;
  for (Index first = 0; first < between.rows(); ++first) {
    Windings windings{Connection::delta_delta, Matrix(phases - 1, other_phases),
                      Matrix(phases - 1, phases)};
    for (Index unit = 0; unit < phases - 1; ++unit) {
      windings.secondary.row(unit) = between.row((first + unit) % between.rows());
      windings.primary.row(unit) = sides.primary_for(windings.secondary.row(unit), std::nullopt);
    }
    const bool is_wye = !is_between_phases(windings.primary);
    if (first == 0 && is_wye && phases == 3 && other_phases == 3) {
      best = sides.fitted(
          {Connection::wye_delta, windings.primary.array() - 1.0 / 3, windings.secondary});
    }
    if (is_wye) windings.connection = Connection::open_wye;
    RatioFit fit = sides.fitted(std::move(windings));
    if (best.ratio.size() == 0 || !sides.ties(best.misfit, fit.misfit)) best = std::move(fit);
  }
  return best;
}

}  // namespace

RatioFit fit_ratio(const Matrix& voltage, const std::vector<int>& phases,
                   const Matrix& other_voltage, const std::vector<int>& other_phases,
                   const Matrix& causes, Earthing earthing, const Noise& noise) {
  const Sides sides(voltage, other_voltage, causes, noise);
  RatioFit fit = with_wye_secondary(sides, phases, other_phases);
  if (earthing.may_float && voltage.cols() > 1 &&
      (fit.windings.connection != Connection::line || sides.misses_zero_sequence(fit.ratio))) {
    RatioFit floating = with_delta_secondary(sides, voltage.cols(), other_voltage.cols());
    // A floating secondary leaves what its phases have in common to chance.
    constexpr double kFarBetter = 100;
    const bool is_grounded = kFarBetter * fit.misfit < sides.misfit(floating.ratio);
    // It has one voltage fewer to explain, and so less of the noise.
    const auto count = static_cast<double>(voltage.cols());
    if (!is_grounded && !sides.ties(fit.misfit, std::sqrt(count / (count - 1)) * floating.misfit))
      fit = std::move(floating);
  }
  const Matrix seen =
      product(linalg::pseudo_inverse(fit.windings.secondary), fit.windings.secondary);
  const Matrix by_turns = fit.ratio.real();
  if (const Matrix mixing = mixing_for(fit.ratio, fit.windings, other_voltage); mixing.size() > 0) {
    const Matrix real = product(linalg::pseudo_inverse(fit.windings.secondary), mixing);
    const double misfit = product(sides.rest(real), seen).norm();
    if (sides.ties(misfit, fit.misfit)) std::tie(fit.ratio, fit.misfit) = std::pair(real, misfit);
  }
  const Matrix free = product(seen, sides.freed(fit.ratio));
  const double misfit = product(sides.rest(free), seen).norm();
  const Matrix turned = fit.ratio;
  const double size = turned.cwiseAbs().maxCoeff();
  constexpr double kByCharging = 1e-4;
  // Behind a delta winding, the zero sequence tells a free ratio the current of a third bus. But
  // shunts that mix the phases of a line also move its voltage.
  const double most = fit.windings.connection == Connection::line
                          ? 10 * (turned - fit.windings.primary).cwiseAbs().maxCoeff() +
                                (earthing.may_ground ? kSureTap : kByCharging)
                          : network::kRegulatorReach * size;
  Matrix beyond = free - turned;
  if (earthing.may_ground && beyond.cols() == 3) beyond.colwise() -= beyond.rowwise().mean().eval();
  const bool is_plausible = beyond.cwiseAbs().maxCoeff() < most;
  if (!sides.ties(fit.misfit, misfit) && (is_plausible || fit.windings.mixes_phases()))
    std::tie(fit.ratio, fit.misfit) = std::pair(free, misfit);
  fit.mixing = (fit.ratio - by_turns).cwiseAbs().maxCoeff() / size;
  return fit;
}

Matrix mixing_for(const Matrix& ratio, const Windings& windings, const Matrix& other_voltage) {
  if (other_voltage.cols() < 3) return {};
  const Matrix usual =
      product(other_voltage.leftCols(1), other_voltage, linalg::As::adjoint).transpose();
  const Matrix wanted = product(windings.secondary, product(ratio, usual));
  const Eigen::ArrayXcd turns = wanted.cwiseQuotient(product(windings.primary, usual));
  if ((turns.imag().abs() < kSureTap * turns.abs()).all()) return {};
  const Matrix plain =
      windings.primary * (windings.connection == Connection::line ? 1 : turns.real().mean());
  // For a balanced v, the real matrix 2 Re(d v^H) / |v|^2 takes v to d, and a zero sequence to 0.
  const Matrix rest = wanted - product(plain, usual);
  return plain + 2 * product(rest, usual.adjoint()).real() / usual.squaredNorm();
}

Matrix varying_directions(const Matrix& current, const Matrix& voltage, const Noise& noise) {
  const linalg::SingularBasis varying(estimate::beyond_shunts(current, voltage));
  const double negligible = std::max(1e-5 * varying.values(0), 3 * noise.level * current.norm());
  return varying.right.leftCols(varying.rank_above(negligible));
}

Matrix damped_solution(const Matrix& a, const Matrix& b, double ridge) {
  return linalg::least_squares(linalg::stacked(a, ridge * Matrix::Identity(a.cols(), a.cols())),
                               linalg::stacked(b, Matrix::Zero(a.cols(), b.cols())), 0);
}

}  // namespace gridid::topology
