#include "linalg/sparse_factor.hpp"

#include <Eigen/OrderingMethods>
#include <algorithm>
#include <cmath>
#include <utility>

#include "base/matrix.hpp"
#include "linalg/tiles.hpp"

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

/// Of real parts followed by imaginary ones.
template <class Parts>
Parts times_i(const Parts& parts) {
  constexpr int kHalf = Parts::SizeAtCompileTime / 2;
  Parts turned;
  turned.template head<kHalf>() = -parts.template tail<kHalf>();
  turned.template tail<kHalf>() = parts.template head<kHalf>();
  return turned;
}

/// Hands `work` the columns of x from `first` on, so many at a time, for as long as there are. A
/// strip has a column for each row: its real parts, and then its imaginary ones.
template <int Width, class Work>
Index each_strip(Eigen::MatrixXcd& x, Index first, Index end, const Work& work) {
  if (first + Width > end) return first;
  Eigen::Array<double, 2 * Width, Eigen::Dynamic> strip(2 * Width, x.rows());
  for (; first + Width <= end; first += Width) {
    strip.template topRows<Width>() = x.middleCols<Width>(first).real().transpose();
    strip.template bottomRows<Width>() = x.middleCols<Width>(first).imag().transpose();
    work(strip);
    x.middleCols<Width>(first).real() = strip.template topRows<Width>().transpose();
    x.middleCols<Width>(first).imag() = strip.template bottomRows<Width>().transpose();
  }
  return first;
}

/// A few columns at once share the look-up of each of the factor's `entries`.
template <class Work>
void in_strips(Eigen::MatrixXcd& x, std::size_t entries, const Work& work) {
  const auto columns = static_cast<int>(x.cols());
  in_tiles(columns, kWorkOfEntry * static_cast<double>(entries) * columns,
           [&](int first, int count) {
             each_strip<1>(x, each_strip<4>(x, first, first + count, work), first + count, work);
           });
}

}  // namespace

Matrix SomeRows::whole() const {
  Matrix all = Matrix::Zero(height, values.cols());
  all(rows, Eigen::all) = values;
  return all;
}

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

void SparseFactor::solve(Eigen::MatrixXcd& x, Index last) const {
  in_strips(x, values_.size(), [&](auto& strip) {
    for (Index j = 0; j < strip.cols() - last; ++j) {
      if ((strip.col(j) == 0).all()) continue;
      const auto own = (strip.col(j) /= values_[starts_[j]].real()).eval();
      const auto turned = times_i(own);
      for (Index k = starts_[j] + 1; k < starts_[j + 1]; ++k)
        strip.col(rows_[k]) -= values_[k].real() * own + values_[k].imag() * turned;
    }
  });
}

SomeRows SparseFactor::solved(const SomeRows& b) const {
  SomeRows x{b.height, {}, {}};
  std::vector<int> place(b.height, -1);
  for (Index row : b.rows) {
    while (std::exchange(place[row], 0) < 0) {
      x.rows.push_back(row);
      row = rows_[std::min(starts_[row] + 1, starts_[row + 1] - 1)];
    }
  }
  std::ranges::sort(x.rows);
  for (int k = 0; const Index row : x.rows) place[row] = k++;
  x.values.setZero(std::ssize(x.rows), b.values.cols());
  for (Index column = 0; column < b.values.cols(); ++column) {
    Complex* const values = x.values.col(column).data();
    for (Index k = 0; const Index row : b.rows) values[place[row]] = b.values(k++, column);
    for (const Index j : x.rows) {
      const Complex own = values[place[j]] /= values_[starts_[j]].real();
      if (own == 0.0) continue;
      for (Index k = starts_[j] + 1; k < starts_[j + 1]; ++k)
        values[place[rows_[k]]] -= values_[k] * own;
    }
  }
  return x;
}

void SparseFactor::solve_adjoint(Eigen::MatrixXcd& x) const {
  in_strips(x, values_.size(), [&](auto& strip) {
    for (Index j = strip.cols() - 1; j >= 0; --j) {
      auto own = strip.col(j).eval();
      decltype(own) across = decltype(own)::Zero();
      for (Index k = starts_[j] + 1; k < starts_[j + 1]; ++k) {
        own -= values_[k].real() * strip.col(rows_[k]);
        across += values_[k].imag() * strip.col(rows_[k]);
      }
      strip.col(j) = (own + times_i(across)) / values_[starts_[j]].real();
    }
  });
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
