#include "paper/low_rank.hpp"

#include <algorithm>
#include <limits>
#include <memory>
#include <numeric>
#include <utility>

#include "linalg/congruence_loss.hpp"
#include "linalg/products.hpp"
#include "paper/tuned_lasso.hpp"

namespace gridid::paper {
namespace {

using Indices = std::vector<Eigen::Index>;

/// The samples' regressions on V2. Samples are rows here, so each is the paper's transposed.
struct OnBasis {
  Matrix x;         ///< V1 = V2 x
  Matrix current1;  ///< I1 = V2 current1, and current1 = x Y11 + Y21
  Matrix current2;  ///< I2 = V2 current2, and current2 = x Y12 + Y22
};

OnBasis regress(const recording::Fold& samples, const Indices& dependent, const Indices& basis) {
  const linalg::SingularBasis v2(samples.voltages(Eigen::all, basis));
  // The basis is independent on all samples; this only guards a fold with too few of them.
  const double negligible = v2.rounding() / 100;
  return {v2.solve(samples.voltages(Eigen::all, dependent), negligible),
          v2.solve(samples.currents(Eigen::all, dependent), negligible),
          v2.solve(samples.currents(Eigen::all, basis), negligible)};
}

/// Its unknown is Y with the dependent nodes first.
class LowRankProgram : public LassoProgram {
 public:
  LowRankProgram(OnBasis fits, Indices position, const std::vector<linalg::Entry>& known)
      : fits_(std::move(fits)),
        loss_(fits_.x, fits_.current2 - linalg::product(fits_.x, fits_.current1, linalg::As::is,
                                                        linalg::As::transpose)),
        position_(std::move(position)) {
    for (const auto& [place, value] : known) {
      const auto [column, row] = std::minmax(position_[place.row], position_[place.column]);
      known_.push_back({{row, column}, value});
    }
  }

  linalg::LassoLoss& loss() override { return loss_; }

  [[nodiscard]] Eigen::MatrixXd weights() const override {
    Eigen::MatrixXd weights =
        Eigen::MatrixXd::Constant(size(), size(), std::numeric_limits<double>::infinity());
    weights.topLeftCorner(dependent(), dependent()).setOnes();
    weights.bottomRightCorner(rank(), rank()).setOnes();
    return weights;
  }

  [[nodiscard]] std::vector<linalg::Entry> fixed() const override { return known_; }
  Matrix least_squares() override { return loss_.proximal(0, Matrix::Zero(size(), size())); }

  // Both block equations, as the second alone leaves Y12 open where X lacks full row rank.
  [[nodiscard]] Matrix admittance(Matrix y) const override {
    const Matrix y11 = y.topLeftCorner(dependent(), dependent());
    Matrix design(size(), dependent());
    design << Matrix::Identity(dependent(), dependent()), fits_.x;
    Matrix wanted(size(), rank());
    wanted << (fits_.current1 - linalg::product(fits_.x, y11)).transpose(),
        fits_.current2 - y.bottomRightCorner(rank(), rank());
    const Matrix y12 = linalg::SingularBasis(design).solve(wanted, 0);
    y.topRightCorner(dependent(), rank()) = y12;
    y.bottomLeftCorner(rank(), dependent()) = y12.transpose();
    linalg::set_entries(y, known_);
    return y(position_, position_);
  }

  // The held-out samples' errors of I, turned into errors of C as the training samples' were.
  [[nodiscard]] double error_on(const recording::Fold& samples,
                                const Matrix& solution) const override {
    Indices nodes(size());
    for (Eigen::Index node = 0; node < size(); ++node) nodes[position_[node]] = node;
    const recording::Fold errors{
        samples.voltages,
        linalg::product(samples.voltages, solution(position_, position_)) - samples.currents};
    const auto split = nodes.begin() + dependent();
    const OnBasis fits = regress(errors, {nodes.begin(), split}, {split, nodes.end()});
    return (fits.current2 -
            linalg::product(fits_.x, fits.current1, linalg::As::is, linalg::As::transpose))
        .squaredNorm();
  }

 private:
  [[nodiscard]] Eigen::Index rank() const { return fits_.x.rows(); }
  [[nodiscard]] Eigen::Index dependent() const { return fits_.x.cols(); }
  [[nodiscard]] Eigen::Index size() const { return rank() + dependent(); }

  OnBasis fits_;
  linalg::CongruenceLoss loss_;
  Indices position_;  ///< of each node in the unknown
  std::vector<linalg::Entry> known_;
};

}  // namespace

Indices select_basis(const Eigen::MatrixXcd& voltages, Eigen::Index rank) {
  Indices basis = linalg::pivot_order(voltages);
  basis.resize(rank);
  std::ranges::sort(basis);
  return basis;
}

AdmittanceFit fit_low_rank(const std::vector<recording::Fold>& folds, const Indices& basis,
                           const FitOptions& options) {
  Indices position(folds.front().voltages.cols());
  Indices dependent;
  for (Eigen::Index node = 0; node < std::ssize(position); ++node) {
    if (std::ranges::binary_search(basis, node)) continue;
    position[node] = std::ssize(dependent);
    dependent.push_back(node);
  }
  for (Eigen::Index k = 0; k < std::ssize(basis); ++k)
    position[basis[k]] = std::ssize(dependent) + k;
  return fit_lasso(
      folds,
      [&](const recording::Fold& samples) {
        return std::make_unique<LowRankProgram>(regress(samples, dependent, basis), position,
                                                options.known);
      },
      options);
}

}  // namespace gridid::paper
