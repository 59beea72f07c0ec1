#include "linalg/sparse_bayes.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cstddef>
#include <optional>
#include <stdexcept>

#include "base/matrix.hpp"
#include "linalg/blas.hpp"
#include "linalg/tiles.hpp"

namespace gridid::linalg {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using Small = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, OptionalGroup::kLargest,
                            OptionalGroup::kLargest>;

/// Factors the leading `size` columns in place, and leaves the Schur complement of the rest. The
/// tiles are fixed, so the result does not depend on `threads`.
void eliminate(MatrixXd& a, Index size, int threads) {
  constexpr int kTile = 192;
  const auto n = static_cast<int>(a.rows());
  for (int first = 0; first < size; first += kTile) {
    const int width = std::min(kTile, static_cast<int>(size) - first);
    if (LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'L', width, &a(first, first), n) != 0) {
      throw std::domain_error("an information matrix is not positive definite");
    }
#pragma omp parallel num_threads(threads) if (n > 2 * kTile)
    {
      const SerialBlas serial;
#pragma omp for schedule(dynamic)
      for (int row = first + width; row < n; row += kTile) {
        cblas_dtrsm(CblasColMajor, CblasRight, CblasLower, CblasTrans, CblasNonUnit,
                    std::min(kTile, n - row), width, 1, &a(first, first), n, &a(row, first), n);
      }
#pragma omp for schedule(dynamic)
      for (int row = first + width; row < n; row += kTile) {
        cblas_dgemm(CblasColMajor, CblasNoTrans, CblasTrans, n - row, std::min(kTile, n - row),
                    width, -1, &a(row, first), n, &a(row, first), n, 1, &a(row, row), n);
      }
    }
  }
}

/// The problem in the optional unknowns alone, and a search for the best groups.
class Selection {
 public:
  Selection(const MatrixXd& system, const VectorXd& b, const std::vector<OptionalGroup>& groups)
      : system_(system), b_(b), groups_(groups) {}

  std::vector<std::size_t> run() {
    constexpr std::size_t kMost = 60;
    std::vector<std::size_t> taken;
    const auto grow = [&] {
      while (taken.size() < kMost) {
        const auto best = best_addition(taken);
        if (!best) break;
        taken.push_back(*best);
      }
    };
    grow();
    // An early choice can stand in for two later ones, so each is made again given the others. So
    // many as to make that slow are not devices, but the errors of a linear model.
    constexpr std::size_t kFew = 24;
    for (int pass = 0; pass < 2 && taken.size() <= kFew; ++pass) {
      const std::vector<std::size_t> before = taken;
      for (std::size_t left = taken.size(); left > 0; --left) {
        taken.erase(taken.begin());
        if (const auto best = best_addition(taken)) taken.push_back(*best);
      }
      if (taken == before) break;
      grow();
    }
    return taken;
  }

  [[nodiscard]] std::vector<Index> unknowns_of(const std::vector<std::size_t>& taken) const {
    std::vector<Index> unknowns;
    for (const std::size_t group : taken) {
      for (Index k = 0; k < groups_[group].size; ++k) unknowns.push_back(first_of(group) + k);
    }
    return unknowns;
  }

 private:
  [[nodiscard]] Index first_of(std::size_t group) const {
    return groups_[group].first - groups_.front().first;
  }

  [[nodiscard]] std::optional<std::size_t> best_addition(
      const std::vector<std::size_t>& taken) const {
    const std::vector<Index> held = unknowns_of(taken);
    const Eigen::LLT<MatrixXd> factor(system_(held, held));
    MatrixXd overlap = system_(Eigen::all, held).transpose();
    if (!held.empty()) {
      const auto size = static_cast<int>(held.size());
      cblas_dtrsm(CblasColMajor, CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, size,
                  static_cast<int>(overlap.cols()), 1, factor.matrixLLT().data(), size,
                  overlap.data(), size);
    }
    const VectorXd explained = factor.matrixL().solve(b_(held).eval());
    std::optional<std::size_t> best;
    double most = 0;
    for (std::size_t group = 0; group < groups_.size(); ++group) {
      if (std::ranges::find(taken, group) != taken.end()) continue;
      const auto own = Eigen::seqN(first_of(group), groups_[group].size);
      const auto shared = overlap.middleCols(first_of(group), groups_[group].size);
      const Eigen::LLT<Small> rest(system_(own, own) - shared.transpose().lazyProduct(shared));
      if (rest.info() != Eigen::Success) continue;
      const Small pull = b_(own) - shared.transpose().lazyProduct(explained);
      const double gain = rest.matrixL().solve(pull).squaredNorm() / 2 -
                          rest.matrixLLT().diagonal().array().log().sum() -
                          groups_[group].log_odds_against;
      if (gain > most) {
        most = gain;
        best = group;
      }
    }
    return best;
  }

  const MatrixXd& system_;
  const VectorXd& b_;
  const std::vector<OptionalGroup>& groups_;
};

}  // namespace

SparseBayes::SparseBayes(MatrixXd information, const VectorXd& b,
                         const std::vector<OptionalGroup>& groups, int threads)
    : required_(groups.empty() ? b.size() : groups.front().first),
      solution_(VectorXd::Zero(b.size())),
      chosen_(groups.size(), false) {
  MatrixXd& a = information;
  a.diagonal().array() += 1;
  eliminate(a, required_, threads);
  const Index optional = b.size() - required_;
  const VectorXd forward =
      a.topLeftCorner(required_, required_).triangularView<Eigen::Lower>().solve(b.head(required_));
  const MatrixXd schur = a.bottomRightCorner(optional, optional).selfadjointView<Eigen::Lower>();
  const VectorXd pull = b.tail(optional) - a.bottomLeftCorner(optional, required_) * forward;
  Selection selection(schur, pull, groups);
  const std::vector<std::size_t> taken = selection.run();
  for (const std::size_t group : taken) chosen_[group] = true;

  const std::vector<Index> freed = selection.unknowns_of(taken);
  const Index extra = std::ssize(freed);
  const Eigen::LLT<MatrixXd> corner(schur(freed, freed));
  factor_ = MatrixXd::Zero(required_ + extra, required_ + extra);
  factor_.topLeftCorner(required_, required_).triangularView<Eigen::Lower>() =
      a.topLeftCorner(required_, required_);
  factor_.bottomLeftCorner(extra, required_) =
      a.bottomLeftCorner(optional, required_)(freed, Eigen::all);
  factor_.bottomRightCorner(extra, extra) = corner.matrixL();
  VectorXd x(required_ + extra);
  x << forward, corner.matrixL().solve(pull(freed).eval());
  factor_.triangularView<Eigen::Lower>().transpose().solveInPlace(x);
  solution_.head(required_) = x.head(required_);
  solution_.tail(optional)(freed) = x.tail(extra);
}

MatrixXd SparseBayes::error_factor() const {
  const auto size = static_cast<int>(factor_.rows());
  MatrixXd inverse = MatrixXd::Identity(size, required_);
  in_tiles(static_cast<int>(required_), 1.0 * size * size * size / 6, [&](int first, int count) {
    cblas_dtrsm(CblasColMajor, CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, size - first,
                count, 1, &factor_(first, first), size, &inverse(first, first), size);
  });
  return inverse;
}

}  // namespace gridid::linalg
