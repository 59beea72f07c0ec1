#include "track/fit.hpp"

#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

#include "base/matrix.hpp"
#include "linalg/products.hpp"

namespace gridid::track {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using Hypotheses = std::vector<Hypothesis>;

/// b := R^-H b, for the R in the top left corner of `r`.
void divide_by_adjoint(const Matrix& r, Matrix& b) {
  for (Index j = 0; j < b.cols(); ++j) {
    for (Index i = 0; i < b.rows(); ++i) {
      b(i, j) = (b(i, j) - r.col(i).head(i).dot(b.col(j).head(i))) / std::conj(r(i, i));
    }
  }
}

/// Complex numbers as twice as many reals, scaled so that half their square is the misfit.
VectorXd as_reals(const Matrix& values) {
  VectorXd reals(2 * values.size());
  reals << values.real().reshaped(), values.imag().reshaped();
  return std::sqrt(2.0) * reals;
}

/// One number for each parameter that is not held.
template <class Each>
VectorXd gather(const Hypotheses& hypotheses, Each each) {
  VectorXd all;
  for (const Hypothesis& hypothesis : hypotheses) {
    if (hypothesis.held) continue;
    all.conservativeResize(all.size() + hypothesis.values.size());
    all.tail(hypothesis.values.size()) = each(hypothesis);
  }
  return all;
}

VectorXd values_of(const Hypotheses& hypotheses) {
  return gather(hypotheses, [](const Hypothesis& hypothesis) { return hypothesis.values; });
}

/// A prior that is as wide as the values themselves, so that a bolted fault is not held back.
double essential_width(const Hypothesis& hypothesis) {
  const Index count = hypothesis.form->essential;
  return count > 0 ? std::max(1.0, hypothesis.values.head(count).cwiseAbs().maxCoeff()) : 1;
}

VectorXd prior_widths(const Hypotheses& hypotheses) {
  return gather(hypotheses, [](const Hypothesis& hypothesis) {
    VectorXd widths = VectorXd::Ones(hypothesis.values.size());
    widths.head(hypothesis.form->essential) *= essential_width(hypothesis);
    return widths;
  });
}

Hypotheses moved(Hypotheses hypotheses, const VectorXd& step) {
  Index at = 0;
  for (Hypothesis& hypothesis : hypotheses) {
    if (hypothesis.held) continue;
    hypothesis.values += step.segment(at, hypothesis.values.size());
    at += hypothesis.values.size();
  }
  return hypotheses;
}

double surprise_of(const Hypothesis& hypothesis) {
  return hypothesis.form->surprise + std::log(essential_width(hypothesis)) +
         (hypothesis.is_physical() ? 0 : kUnphysical);
}

/// Laplace's approximation: a parameter costs the logarithm of how far the data narrows its prior.
/// Of a small shunt only a bound is known, so it is charged as if its size had been foreseen.
/// An unobservable impedance is unknown whatever happened, so it is not charged at all.
double parameter_cost(const Hypotheses& hypotheses, const MatrixXd& r) {
  const Eigen::ArrayXd shares = gather(hypotheses, [](const Hypothesis& hypothesis) {
    VectorXd share = VectorXd::Ones(hypothesis.values.size());
    const Index small =
        share.size() - std::max(hypothesis.form->essential, hypothesis.form->port_parameters);
    if (small > 0) {
      share.tail(small) *= std::min(1.0, 2 * hypothesis.values.tail(small).cwiseAbs().maxCoeff());
    }
    if (hypothesis.form->fills_gap) share.setZero();
    return share;
  });
  if (shares.size() == 0) return 0;
  MatrixXd narrowed(2 * shares.size(), shares.size());
  narrowed << r * shares.matrix().asDiagonal(),
      MatrixXd((1 - shares.square()).sqrt().matrix().asDiagonal());
  return linalg::real_triangular_factor(std::move(narrowed)).diagonal().array().abs().log().sum();
}

/// The whitened errors at some values of the parameters.
class Point {
 public:
  Point(const LocalProblem& local, const NodeList& rows, double sharpness, Hypotheses hypotheses)
      : hypotheses_(std::move(hypotheses)) {
    const Index size = std::ssize(local.nodes);
    const Index count = std::ssize(rows);
    Matrix whole = Matrix::Zero(size, size);
    for (const Hypothesis& hypothesis : hypotheses_) {
      const NodeList at = local.rows_of(hypothesis.form->nodes);
      whole(at, at) += hypothesis.admittance_change();
    }
    const Matrix change = whole(rows, Eigen::all);
    // The R of [noise of the errors, noise of the voltages]^H holds their covariance's factor, and
    // what the errors reveal of the voltages.
    Matrix noises(2 * size, count + size);
    noises << (local.spread(rows, Eigen::all) -
               linalg::product(change, local.spread.bottomRows(size)))
                  .adjoint(),
        local.spread.bottomRows(size).adjoint();
    noises = linalg::triangularised(std::move(noises), count);
    whitening_ = Matrix::Zero(count, size);
    Matrix inverse = sharpness * Matrix::Identity(count, count);
    whitened_ = local.errors(rows, Eigen::all) - linalg::product(change, local.voltages);
    divide_by_adjoint(noises, inverse);
    divide_by_adjoint(noises, whitened_);
    whitening_(Eigen::all, rows) = inverse;
    voltages_ = local.voltages -
                linalg::product(noises.topRightCorner(count, size), whitened_, linalg::As::adjoint);
    whitened_ *= sharpness;
  }

  [[nodiscard]] const Hypotheses& hypotheses() const { return hypotheses_; }
  [[nodiscard]] double misfit() const { return whitened_.squaredNorm(); }
  [[nodiscard]] double objective(const VectorXd& widths) const {
    return misfit() + values_of(hypotheses_).cwiseQuotient(widths).squaredNorm() / 2;
  }

  /// The R of [J r] for the data over the prior, with parameters in units of `widths`. With the
  /// corrected voltages in J, its gradient is that of the misfit with errors in both V and I.
  [[nodiscard]] MatrixXd linearised(const LocalProblem& local, const VectorXd& widths) const {
    const Index count = widths.size();
    const Index data = 2 * whitened_.size();
    MatrixXd system = MatrixXd::Zero(data + count, count + 1);
    Index column = 0;
    for (const Hypothesis& hypothesis : hypotheses_) {
      if (hypothesis.held) continue;
      const NodeList at = local.rows_of(hypothesis.form->nodes);
      const Matrix left = whitening_(Eigen::all, at);
      const Matrix right = voltages_(at, Eigen::all);
      for (Index k = 0; k < hypothesis.values.size(); ++k, ++column) {
        system.col(column).head(data) =
            as_reals(linalg::product(left, linalg::product(hypothesis.derivative(k), right))) *
            widths(column);
      }
    }
    system.bottomLeftCorner(count, count).setIdentity();
    system.col(count) << as_reals(whitened_), -values_of(hypotheses_).cwiseQuotient(widths);
    return linalg::real_triangular_factor(std::move(system)).topRows(count);
  }

 private:
  Hypotheses hypotheses_;
  Matrix whitened_;
  Matrix voltages_;  ///< with the noise taken out that the errors reveal
  Matrix whitening_;
};

/// A direction that the data leaves open keeps its whole prior variance, which is 1.
bool has_full_rank(const Hypotheses& hypotheses, const MatrixXd& scaled_errors) {
  const VectorXd essential = gather(hypotheses, [](const Hypothesis& hypothesis) {
    VectorXd marks = VectorXd::Zero(hypothesis.values.size());
    if (!hypothesis.form->fills_gap) marks.head(hypothesis.form->essential).setOnes();
    return marks;
  });
  return essential.dot(scaled_errors.rowwise().squaredNorm()) < 0.5;
}

}  // namespace

Fit fit(const LocalProblem& local, Hypotheses hypotheses, const NodeList& nodes, double sharpness) {
  if (nodes.empty()) return {.hypotheses = std::move(hypotheses), .cost = 0};
  std::set<Index> involved(nodes.begin(), nodes.end());
  for (const Hypothesis& one : hypotheses)
    involved.insert(one.form->nodes.begin(), one.form->nodes.end());
  if (involved.size() + 3 < local.nodes.size()) {
    return fit(local.restricted_to({involved.begin(), involved.end()}), std::move(hypotheses),
               nodes, sharpness);
  }
  const NodeList rows = local.rows_of(nodes);
  Point point(local, rows, sharpness, std::move(hypotheses));
  VectorXd widths = prior_widths(point.hypotheses());
  const Index count = widths.size();
  MatrixXd r(0, 1);
  const double terms = static_cast<double>(rows.size()) * local.samples;
  const double size = 8 + static_cast<double>(local.nodes.size());
  double work = size * size * size;
  constexpr int kMostSteps = 25;
  for (int steps = 0; count > 0 && std::isfinite(point.misfit()); ++steps) {
    widths = prior_widths(point.hypotheses());
    r = point.linearised(local, widths);
    work += size * size * size + double(count * count * std::ssize(rows) * local.errors.cols());
    const double before = point.objective(widths);
    // What is far from fitting only has to be ranked.
    const double negligible =
        2e-3 + 0.02 * std::max(0.0, before - 2 * noise_bound(terms, 4) * sharpness * sharpness);
    if (steps == kMostSteps || !(r.col(count).squaredNorm() / 2 > negligible)) break;
    VectorXd step =
        widths.cwiseProduct(r.leftCols(count).triangularView<Eigen::Upper>().solve(r.col(count)));
    bool improved = false;
    for (int tries = 0; tries < 8 && !improved; ++tries, step /= 3) {
      Point next(local, rows, sharpness, moved(point.hypotheses(), step));
      improved = next.objective(widths) < before - negligible;
      if (improved) point = std::move(next);
    }
    if (!improved) break;
  }

  Fit result{
      .hypotheses = point.hypotheses(), .misfit = point.misfit(), .terms = terms, .work = work};
  if (!std::isfinite(result.misfit + r.sum())) return result;
  result.cost = point.objective(widths) + parameter_cost(result.hypotheses, r.leftCols(count));
  for (const Hypothesis& hypothesis : result.hypotheses) result.cost += surprise_of(hypothesis);
  const MatrixXd scaled =
      r.leftCols(count).triangularView<Eigen::Upper>().solve(MatrixXd::Identity(count, count));
  result.errors = widths.asDiagonal() * scaled;
  result.full_rank = has_full_rank(result.hypotheses, scaled);
  return result;
}

}  // namespace gridid::track
