#include "estimate/meter_fit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/constants.hpp"
#include "gridid/error.hpp"
#include "linalg/cholesky.hpp"
#include "linalg/products.hpp"

namespace gridid::estimate {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using Span = network::Radial::Span;

/// The supply's voltage is unknown in each sample, and so may follow the head's current in any way.
/// Without this impedance before the head, the first branches would seem better known than they
/// are.
std::vector<Matrix> shapes_before(const Span& head, const MeterResiduals& residuals) {
  // A drop of this share of the voltage is as good as unbounded.
  constexpr double kGreatestDrop = 0.1;
  const double amperes = residuals.currents().middleCols(head.first, head.size()).cwiseAbs().mean();
  const double ohms =
      kGreatestDrop * std::abs(residuals.mean_voltages()(head.first)) / std::max(amperes, 1e-3);
  const Matrix own = ohms * head.ratio;
  const Matrix mutual = Matrix::Constant(head.size(), head.size(), ohms) - own;
  return {own, Complex(0, 1) * own, mutual, Complex(0, 1) * mutual};
}

linalg::TreeFactor factor_with(linalg::TreeMatrix matrix, const VectorXd& diagonal) {
  // Elements in a row have one current, and only their priors tell them apart.
  constexpr double kRidge = 1e-11;
  for (Index k = 0; k < diagonal.size(); ++k)
    matrix.rows[k].tail<1>()(0) += kRidge * matrix.rows[k].tail<1>()(0) + diagonal(k);
  return linalg::TreeFactor(std::move(matrix));
}

}  // namespace

MeterFit::MeterFit(const recording::MeterSignals& signals, network::Network network,
                   std::size_t head, NodeList nodes, MeterHabits habits, bool has_levels)
    : network_(std::move(network)),
      residuals_(signals, network_, head, std::move(nodes), std::move(habits), has_levels) {
  Index count = 0;
  for (const Span& span : residuals_.radial().spans()) {
    shapes_.push_back(
        {span.parent < 0 ? shapes_before(span, residuals_) : network_.elements[span.element].errors,
         count});
    count += shapes_.back().size();
  }
  values_.setZero(count);
  precisions_.setOnes(count);
}

void MeterFit::factorise() {
  factor_ = factor_with(information_->sparse_part(), precisions_);
  braked_.reset();
}

void MeterFit::set_brakes() {
  // The supply's voltage takes the place of what lies before the head.
  constexpr double kBeforeHead = 1e6;
  brakes_ = precisions_;
  for (const Shapes& own : shapes_) {
    for (Index i = 0; i < own.size(); ++i) {
      const double share = own.first == 0                ? kBeforeHead
                           : own.all[i].real().isZero(0) ? on_reactance_
                                                         : 0;
      brakes_(own.first + i) +=
          share * information_->sparse_part().rows[own.first + i].tail<1>()(0);
    }
  }
  braked_ = factor_with(information_->sparse_part(), brakes_);
}

/// By conjugate gradients, which the sparse part speeds up.
VectorXd MeterFit::solve(VectorXd pulls) {
  // A bound on the work, and the share of the gain so far below which a round is idle.
  constexpr int kMostRounds = 40;
  constexpr double kLeastShare = 1e-7;
  // Without a head, the first branches have no curvature but this share of their sparse part.
  constexpr double kLeastCurvature = 3e-5;
  if (!braked_) set_brakes();
  VectorXd change = VectorXd::Zero(pulls.size());
  VectorXd direction = change;
  double squares = 1;
  double gained = 0;
  for (int round = 0, idle = 0; round < kMostRounds && idle < 3; ++round) {
    const VectorXd eased = braked_->solve(pulls);
    const double before = std::exchange(squares, eased.dot(pulls));
    direction = eased + squares / before * direction;
    const VectorXd bent =
        information_->times(direction, 1 - kLeastCurvature) + brakes_.cwiseProduct(direction);
    const double length = squares / direction.dot(bent);
    if (length <= 0 || squares == 0) break;
    change += length * direction;
    pulls -= length * bent;
    gained += length * squares;
    // Directions that the supply hides come late.
    idle = length * squares > 1 + kLeastShare * gained ? 0 : idle + 1;
  }
  return change;
}

void MeterFit::step(const VectorXd& change) {
  if (!change.allFinite())
    throw UnidentifiableError(
        "no power flow carries these powers at these voltages; check their units");
  for (std::size_t k = 1; k < shapes_.size(); ++k) {
    for (Index i = 0; i < shapes_[k].size(); ++i) {
      values_(shapes_[k].first + i) += change(shapes_[k].first + i);
      network_.elements[residuals_.radial().spans()[k].element].series +=
          change(shapes_[k].first + i) * shapes_[k].all[i];
    }
  }
}

void MeterFit::try_step() {
  constexpr double kHarder = 30;
  const VectorXd change =
      solve(information_->pulls(residuals_) - precisions_.cwiseProduct(values_));
  step(change);
  if (residuals_.try_revising(network_)) return;
  step(-change);
  residuals_.revise(network_);
  on_reactance_ *= kHarder;
  braked_.reset();
}

void MeterFit::descend(int most_rounds) {
  // Of each meter's variance.
  constexpr double kLeastGain = 0.01;
  double last = base::kInfinite;
  for (int round = 0; round < most_rounds; ++round) {
    information_.emplace(shapes_, residuals_);
    factorise();
    for (int k = 0; k < 2; ++k) {
      try_step();
    }
    const double now = misfit();
    if (std::exchange(last, now) - now <
        kLeastGain * static_cast<double>(residuals_.errors().size()))
      return;
  }
}

double MeterFit::misfit() const {
  // No variance counts as less than this share of the least that is assumed.
  constexpr double kLeastShare = 0.1;
  const MeterHabits& habits = residuals_.habits();
  double sum = 0;
  for (const auto& errors : residuals_.errors().colwise())
    sum += std::log(recording::innovations(errors, habits.memory).cwiseAbs2().mean() +
                    kLeastShare * habits.variances.minCoeff());
  return static_cast<double>(residuals_.errors().rows()) * sum;
}

MatrixXd MeterFit::covariance_of(Index span) const {
  const Shapes& own = shapes_[span];
  MatrixXd picked = MatrixXd::Zero(factor_->length_of_chain(own.last()), own.size());
  picked.bottomRows(own.size()).setIdentity();
  return factor_->covariance(own.last(), std::move(picked));
}

double MeterFit::worth_of(Index span) const {
  const MatrixXd covariance = covariance_of(span);
  const linalg::Cholesky factor(covariance);
  if (!factor.is_positive()) return 0;
  const double determined = static_cast<double>(covariance.rows()) - covariance.trace();
  // A parameter costs 1 by Akaike's criterion, and the choice of the group as much again.
  return factor.forward(values_.segment(shapes_[span].first, shapes_[span].size())).squaredNorm() -
         2 * (determined + 1);
}

std::vector<bool> MeterFit::hold_needless(const std::vector<bool>& open) {
  // A bound on the work.
  constexpr int kMostRounds = 8;
  constexpr double kHeld = 1e24;
  const std::vector<Span>& spans = residuals_.radial().spans();
  std::vector<bool> held(open.size(), false);
  std::vector<double> worths(spans.size(), -1);
  for (int round = 0; round < kMostRounds; ++round) {
    // Holding one makes its neighbours worth more, so those that were worth it stay so.
    for (std::size_t k = 0; k < spans.size(); ++k) {
      const bool is_open =
          k > 0 && worths[k] < 0 && open[spans[k].element] && !held[spans[k].element];
      worths[k] = is_open ? worth_of(static_cast<Index>(k)) : base::kInfinite;
    }
    // Of those that can stand in for each other, only the least goes in one round: an element and
    // the one before it, and the laterals of different phases beyond one element.
    std::vector<bool> waits(spans.size(), false);
    std::vector<std::size_t> above(spans.size(), 0);
    std::vector<std::size_t> least_lateral(spans.size(), 0);
    const auto keep_lesser = [&](std::size_t a, std::size_t b) {
      if (worths[a] >= 0 || worths[b] >= 0) return worths[a] < worths[b] ? a : b;
      const bool is_less = values_(shapes_[a].first) < values_(shapes_[b].first);
      waits[is_less ? b : a] = true;
      return is_less ? a : b;
    };
    for (std::size_t k = 1; k < spans.size(); ++k) {
      const auto parent = static_cast<std::size_t>(spans[k].parent);
      above[k] = parent > 0 && held[spans[parent].element] ? above[parent] : parent;
      keep_lesser(k, above[k]);
      if (spans[k].size() < spans[above[k]].size())
        least_lateral[above[k]] = keep_lesser(k, least_lateral[above[k]]);
    }
    const VectorXd before = precisions_;
    for (std::size_t k = 1; k < spans.size(); ++k) {
      if (worths[k] >= 0 || waits[k]) continue;
      held[spans[k].element] = true;
      precisions_.segment(shapes_[k].first, shapes_[k].size()).setConstant(kHeld);
    }
    if (precisions_ == before) break;
    factorise();
    // At the minimum, the meters pulled as much as the priors did.
    step(factor_->solve((before.cwiseMin(1) - precisions_).cwiseProduct(values_)));
  }
  residuals_.revise(network_);
  return held;
}

network::Network MeterFit::posterior() const {
  network::Network found = network_;
  for (Index k = 1; k < std::ssize(shapes_); ++k) {
    if (shapes_[k].size() == 0) continue;
    const MatrixXd covariance = covariance_of(k);
    const linalg::Cholesky factor(covariance);
    const MatrixXd root = factor.is_positive()
                              ? factor.lower()
                              : MatrixXd(covariance.diagonal().cwiseSqrt().asDiagonal());
    std::vector<Matrix>& errors = found.elements[residuals_.radial().spans()[k].element].errors;
    for (Index j = 0; j < root.cols(); ++j) {
      errors[j].setZero();
      for (Index i = j; i < root.rows(); ++i) errors[j] += root(i, j) * shapes_[k].all[i];
    }
  }
  return found;
}

Supply MeterFit::supply_at(Index node) const {
  const std::vector<Span>& spans = residuals_.radial().spans();
  Index place = residuals_.radial().span_of(node);
  Matrix seen = Eigen::RowVectorXcd::Unit(spans[place].size(), node - spans[place].first);
  const auto through = [&](const Matrix& ohms) {
    return linalg::product(seen, ohms).cwiseProduct(seen).sum();
  };
  Complex ohms = 0;
  Index last = -1;
  std::vector<Complex> slopes;
  for (; place > 0; place = spans[place].parent) {
    ohms += through(network_.elements[spans[place].element].series);
    if (last < 0 && shapes_[place].size() > 0) last = shapes_[place].last();
    for (Index i = shapes_[place].size() - 1; i >= 0; --i)
      slopes.push_back(through(shapes_[place].all[i]));
    seen = linalg::product(seen, spans[place].ratio);
  }
  if (last < 0) return {ohms, 0};
  MatrixXd chain = MatrixXd::Zero(factor_->length_of_chain(last), 2);
  for (Index k = chain.rows(); const Complex slope : slopes)
    chain.row(--k) << slope.real(), slope.imag();
  const MatrixXd covariance = factor_->covariance(last, std::move(chain));
  return {ohms,
          {std::hypot(std::sqrt(covariance(0, 0)), kErrorOfPower * ohms.real()),
           std::hypot(std::sqrt(covariance(1, 1)), kErrorOfPower * ohms.imag())}};
}

}  // namespace gridid::estimate
