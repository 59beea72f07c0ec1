#include "linalg/sparse_bayes.hpp"

#include <algorithm>
#include <optional>

#include "base/matrix.hpp"

namespace gridid::linalg {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// The problem in the optional unknowns alone, and a search for the best groups.
class Selection {
 public:
  Selection(const Cholesky& required, const VectorXd& b, const std::vector<OptionalGroup>& groups)
      : required_(required), b_(required.rest_of(b)), groups_(groups), columns_(groups.size()) {
    for (std::size_t group = 0; group < groups.size(); ++group)
      blocks_.push_back(required.rest_block(first_of(group), groups[group].size));
  }

  [[nodiscard]] std::vector<std::size_t> run() {
    std::vector<std::size_t> taken;
    grow(taken);
    // An early choice can stand in for two later ones, so each is made again given the others.
    for (int pass = 0; pass < 2 && taken.size() < kMost; ++pass) {
      const std::vector<std::size_t> before = taken;
      for (std::size_t left = taken.size(); left > 0; --left) {
        taken.erase(taken.begin());
        if (const auto best = best_addition(taken)) taken.push_back(*best);
      }
      if (taken == before) break;
      grow(taken);
    }
    return taken;
  }

 private:
  /// A bound on the work. So many are no longer rare, and mostly errors of the linear model.
  static constexpr std::size_t kMost = 48;

  void grow(std::vector<std::size_t>& taken) {
    while (taken.size() < kMost) {
      const auto best = best_addition(taken);
      if (!best) break;
      taken.push_back(*best);
    }
  }

  [[nodiscard]] Index first_of(std::size_t group) const {
    return groups_[group].first - groups_.front().first;
  }

  [[nodiscard]] std::optional<std::size_t> best_addition(const std::vector<std::size_t>& taken) {
    std::vector<Index> held;
    for (const std::size_t group : taken) {
      for (Index k = 0; k < groups_[group].size; ++k) held.push_back(first_of(group) + k);
    }
    MatrixXd rows(std::ssize(held), b_.size());
    for (Index row = 0; const std::size_t group : taken) {
      MatrixXd& own = columns_[group];
      if (own.size() == 0) own = required_.rest_columns(first_of(group), groups_[group].size);
      rows.middleRows(row, own.cols()) = own.transpose();
      row += own.cols();
    }
    const Cholesky factor(rows(Eigen::all, held));
    if (!factor.is_positive()) return std::nullopt;
    const MatrixXd overlap = factor.forward(rows);
    const VectorXd explained = factor.forward(b_(held));
    std::optional<std::size_t> best;
    double most = 0;
    for (std::size_t group = 0; group < groups_.size(); ++group) {
      if (std::ranges::find(taken, group) != taken.end()) continue;
      const Index first = first_of(group);
      const Index size = groups_[group].size;
      const auto shared = overlap.middleCols(first, size);
      const Cholesky own(blocks_[group] - shared.transpose().lazyProduct(shared));
      if (!own.is_positive()) continue;
      const VectorXd pull = b_.segment(first, size) - shared.transpose().lazyProduct(explained);
      const double gain = own.forward(pull).squaredNorm() / 2 - own.half_log_determinant() -
                          groups_[group].log_odds_against;
      if (gain > most) {
        most = gain;
        best = group;
      }
    }
    return best;
  }

  const Cholesky& required_;
  VectorXd b_;
  const std::vector<OptionalGroup>& groups_;
  // Of the system in the optional unknowns: each group's own block, and its columns once it is
  // taken.
  std::vector<MatrixXd> blocks_;
  std::vector<MatrixXd> columns_;
};

}  // namespace

std::vector<bool> choose_groups(const Cholesky& required, const VectorXd& b,
                                const std::vector<OptionalGroup>& groups) {
  std::vector<bool> chosen(groups.size(), false);
  if (groups.empty() || !required.is_positive()) return chosen;
  for (const std::size_t group : Selection(required, b, groups).run()) chosen[group] = true;
  return chosen;
}

}  // namespace gridid::linalg
