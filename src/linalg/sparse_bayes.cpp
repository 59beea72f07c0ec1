#include "linalg/sparse_bayes.hpp"

#include <algorithm>
#include <optional>
#include <utility>

#include "base/matrix.hpp"
#include "linalg/cholesky.hpp"

namespace gridid::linalg {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// The problem in the optional unknowns alone, and a search for the best groups.
class Selection {
 public:
  Selection(MatrixXd system, VectorXd b, const std::vector<OptionalGroup>& groups)
      : system_(std::move(system)), b_(std::move(b)), groups_(groups) {}

  [[nodiscard]] std::vector<std::size_t> run() const {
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

  void grow(std::vector<std::size_t>& taken) const {
    while (taken.size() < kMost) {
      const auto best = best_addition(taken);
      if (!best) break;
      taken.push_back(*best);
    }
  }

  [[nodiscard]] Index first_of(std::size_t group) const {
    return groups_[group].first - groups_.front().first;
  }

  [[nodiscard]] std::optional<std::size_t> best_addition(
      const std::vector<std::size_t>& taken) const {
    std::vector<Index> held;
    for (const std::size_t group : taken) {
      for (Index k = 0; k < groups_[group].size; ++k) held.push_back(first_of(group) + k);
    }
    const Cholesky factor(system_(held, held));
    if (!factor.is_positive()) return std::nullopt;
    const MatrixXd overlap = factor.forward(system_(held, Eigen::all));
    const VectorXd explained = factor.forward(b_(held));
    std::optional<std::size_t> best;
    double most = 0;
    for (std::size_t group = 0; group < groups_.size(); ++group) {
      if (std::ranges::find(taken, group) != taken.end()) continue;
      const Index first = first_of(group);
      const Index size = groups_[group].size;
      const auto shared = overlap.middleCols(first, size);
      const Cholesky own(system_.block(first, first, size, size) -
                         shared.transpose().lazyProduct(shared));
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

  MatrixXd system_;
  VectorXd b_;
  const std::vector<OptionalGroup>& groups_;
};

}  // namespace

std::vector<bool> choose_groups(MatrixXd a, const VectorXd& b,
                                const std::vector<OptionalGroup>& groups) {
  std::vector<bool> chosen(groups.size(), false);
  if (groups.empty()) return chosen;
  const Cholesky required(std::move(a), groups.front().first);
  if (!required.is_positive()) return chosen;
  for (const std::size_t group : Selection(required.rest(), required.rest_of(b), groups).run())
    chosen[group] = true;
  return chosen;
}

}  // namespace gridid::linalg
