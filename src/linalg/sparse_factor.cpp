#include "linalg/sparse_factor.hpp"

#include <Eigen/OrderingMethods>
#include <algorithm>
#include <cmath>
#include <utility>

#include "base/matrix.hpp"

namespace gridid::linalg {
namespace {

/// Columns of G that have been rotated into a triangle over a few of its rows.
struct Front {
  std::vector<Index> rows;
  Eigen::MatrixXcd triangle;
};

/// Rotates `column` into the triangle, which leaves it zero.
void absorb(Eigen::MatrixXcd& triangle, Eigen::VectorXcd& column) {
  const Index size = column.size();
  for (Index j = 0; j < size; ++j) {
    if (column(j) == 0.0) continue;
    const double pivot = triangle(j, j).real();
    const double length = std::sqrt(pivot * pivot + std::norm(column(j)));
    if (length > 0) {
      const double cosine = pivot / length;
      const Complex sine = column(j) / length;
      triangle(j, j) = length;
      for (Index i = j + 1; i < size; ++i) {
        const Complex held = triangle(i, j);
        triangle(i, j) = cosine * held + std::conj(sine) * column(i);
        column(i) = cosine * column(i) - sine * held;
      }
    }
    column(j) = 0;
  }
}

/// Joins the columns of G that start in one row with what earlier rows left over for it.
Front assemble(const SparseMatrix& g, Index row, const std::vector<Index>& columns,
               const std::vector<Front>& leftovers, std::vector<Index>& place) {
  Front front{{row}, {}};
  for (const Index column : columns) {
    for (SparseMatrix::InnerIterator entry(g, column); entry; ++entry) {
      front.rows.push_back(entry.row());
    }
  }
  for (const Front& left : leftovers) {
    front.rows.insert(front.rows.end(), left.rows.begin() + 1, left.rows.end());
  }
  std::ranges::sort(front.rows);
  front.rows.erase(std::unique(front.rows.begin(), front.rows.end()), front.rows.end());
  const Index size = std::ssize(front.rows);
  for (Index k = 0; k < size; ++k) place[front.rows[k]] = k;

  front.triangle = Eigen::MatrixXcd::Zero(size, size);
  Eigen::VectorXcd work = Eigen::VectorXcd::Zero(size);
  for (const Front& left : leftovers) {
    for (Index j = 1; j < left.triangle.cols(); ++j) {
      for (Index i = j; i < left.triangle.rows(); ++i) {
        work(place[left.rows[i]]) = left.triangle(i, j);
      }
      absorb(front.triangle, work);
    }
  }
  for (const Index column : columns) {
    for (SparseMatrix::InnerIterator entry(g, column); entry; ++entry) {
      work(place[entry.row()]) = entry.value();
    }
    absorb(front.triangle, work);
  }
  return front;
}

}  // namespace

SparseFactor::SparseFactor(const SparseMatrix& g) {
  std::vector<std::vector<Index>> starting(g.rows());
  for (Index column = 0; column < g.cols(); ++column) {
    const SparseMatrix::InnerIterator first(g, column);
    if (first) starting[first.row()].push_back(column);
  }
  std::vector<std::vector<Front>> leftovers(g.rows());
  std::vector<Index> place(g.rows());
  for (Index row = 0; row < g.rows(); ++row) {
    Front front = assemble(g, row, starting[row], std::exchange(leftovers[row], {}), place);
    rows_.insert(rows_.end(), front.rows.begin(), front.rows.end());
    values_.insert(values_.end(), front.triangle.col(0).begin(), front.triangle.col(0).end());
    starts_.push_back(std::ssize(rows_));
    if (front.rows.size() > 1) {
      const Index next = front.rows[1];
      leftovers[next].push_back(std::move(front));
    }
  }
}

void SparseFactor::solve(Eigen::Ref<Eigen::VectorXcd> x, Index last) const {
  for (Index j = 0; j < x.size() - last; ++j) {
    if (x(j) == 0.0) continue;
    const Complex value = x(j) /= values_[starts_[j]].real();
    for (Index k = starts_[j] + 1; k < starts_[j + 1]; ++k) x(rows_[k]) -= values_[k] * value;
  }
}

void SparseFactor::solve_adjoint(Eigen::Ref<Eigen::VectorXcd> x) const {
  for (Index j = x.size() - 1; j >= 0; --j) {
    Complex value = x(j);
    for (Index k = starts_[j] + 1; k < starts_[j + 1]; ++k) {
      value -= std::conj(values_[k]) * x(rows_[k]);
    }
    x(j) = value / values_[starts_[j]].real();
  }
}

Eigen::MatrixXcd SparseFactor::corner(Index size) const {
  const Index first = std::ssize(starts_) - 1 - size;
  Eigen::MatrixXcd corner = Eigen::MatrixXcd::Zero(size, size);
  for (Index j = 0; j < size; ++j) {
    for (Index k = starts_[first + j]; k < starts_[first + j + 1]; ++k) {
      corner(rows_[k] - first, j) = values_[k];
    }
  }
  return corner;
}

std::vector<Index> fill_reducing_order(const SparseMatrix& a) {
  std::vector<Eigen::Triplet<double>> joined;
  joined.reserve(a.rows());
  for (Index row = 0; row < a.rows(); ++row) joined.emplace_back(row, row, 1);
  for (Index column = 0; column < a.cols(); ++column) {
    for (SparseMatrix::InnerIterator one(a, column); one; ++one) {
      for (SparseMatrix::InnerIterator other(a, column); other; ++other)
        joined.emplace_back(one.row(), other.row(), 1);
    }
  }
  Eigen::SparseMatrix<double> pattern(a.rows(), a.rows());
  pattern.setFromTriplets(joined.begin(), joined.end());
  Eigen::PermutationMatrix<Eigen::Dynamic> order;
  Eigen::AMDOrdering<int>()(pattern, order);
  return {order.indices().begin(), order.indices().end()};
}

}  // namespace gridid::linalg
