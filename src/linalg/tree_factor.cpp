#include "linalg/tree_factor.hpp"

#include <cmath>
#include <utility>

namespace gridid::linalg {

Eigen::VectorXd TreeMatrix::times(const Eigen::VectorXd& x) const {
  Eigen::VectorXd sums = Eigen::VectorXd::Zero(x.size());
  for (Index k = 0; k < x.size(); ++k) {
    Index place = rows[k].size() - 1;
    sums(k) += rows[k](place) * x(k);
    for (Index above = parents[k]; above >= 0; above = parents[above]) {
      sums(k) += rows[k](--place) * x(above);
      sums(above) += rows[k](place) * x(k);
    }
  }
  return sums;
}

template <class Visit>
void TreeFactor::each_above(Index unknown, const Visit& visit) const {
  Index place = length_of_chain(unknown) - 1;
  for (Index above = factor_.parents[unknown]; above >= 0; above = factor_.parents[above])
    visit(above, --place);
}

TreeFactor::TreeFactor(TreeMatrix matrix) : factor_(std::move(matrix)) {
  for (Index k = std::ssize(factor_.rows) - 1; k >= 0; --k) {
    Eigen::VectorXd& row = factor_.rows[k];
    each_above(k, [&](Index above, Index place) {
      const double multiple = row(place) / row(Eigen::last);
      factor_.rows[above] -= multiple * row.head(place + 1);
      row(place) = multiple;
    });
  }
}

Eigen::VectorXd TreeFactor::solve(Eigen::VectorXd b) const {
  for (Index k = b.size() - 1; k >= 0; --k) {
    each_above(k, [&](Index above, Index place) { b(above) -= factor_.rows[k](place) * b(k); });
    b(k) /= factor_.rows[k](Eigen::last);
  }
  for (Index k = 0; k < b.size(); ++k)
    each_above(k, [&](Index above, Index place) { b(k) -= factor_.rows[k](place) * b(above); });
  return b;
}

Eigen::MatrixXd TreeFactor::covariance(Index last, Eigen::MatrixXd b) const {
  const auto eliminate = [&](Index unknown, Index place) {
    const Eigen::VectorXd& row = factor_.rows[unknown];
    for (auto column : b.colwise()) {
      column.head(place) -= column(place) * row.head(place);
      column(place) /= std::sqrt(row(place));
    }
  };
  eliminate(last, length_of_chain(last) - 1);
  each_above(last, eliminate);
  return b.transpose().lazyProduct(b);
}

}  // namespace gridid::linalg
