#include "linalg/frontal_qr.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <numbers>
#include <numeric>
#include <utility>

#include "linalg/blas.hpp"

namespace gridid::linalg {
namespace {

/// Replaces the upper triangular `top` by the R of [top; below], and spoils `below`.
void absorb(Eigen::MatrixXd& top, Eigen::MatrixXd& below, bool below_is_trapezoidal) {
  if (below.size() == 0) return;
  const auto m = static_cast<lapack_int>(below.rows());
  const auto n = static_cast<lapack_int>(top.cols());
  const lapack_int panel = std::min(n, n < 200 ? 8 : 16);
  Eigen::MatrixXd reflectors(panel, n);
  Eigen::MatrixXd work(panel, n);
  check_lapack(LAPACKE_dtpqrt_work(LAPACK_COL_MAJOR, m, n, below_is_trapezoidal ? m : 0, panel,
                                   top.data(), n, below.data(), m, reflectors.data(), panel,
                                   work.data()));
}

/// Where the real and imaginary parts of `unknowns` are, given each unknown's position.
template <class Unknowns>
std::vector<int> real_positions(const Unknowns& unknowns, const std::vector<int>& position) {
  std::vector<int> positions;
  positions.reserve(2 * unknowns.size());
  for (const int unknown : unknowns) {
    positions.push_back(2 * position[unknown]);
    positions.push_back(2 * position[unknown] + 1);
  }
  return positions;
}

}  // namespace

FrontalQr::FrontalQr(const std::vector<Place>& support, Eigen::Index size)
    : columns_(size), fronts_(size) {
  for (int k = 0; k < std::ssize(support); ++k) {
    const auto [row, column] = support[k];
    is_diagonal_.push_back(row == column);
    columns_[column].push_back(k);
    if (row != column) columns_[row].push_back(k);
  }
  for (Eigen::Index j = 0; j < size; ++j) {
    std::ranges::sort(columns_[j], {}, [&](int k) { return support[k].row + support[k].column; });
  }
  plan_merges(support);
  list_unknowns(support);
}

/// Greedily: next the two groups of columns whose merge leaves the fewest unknowns.
void FrontalQr::plan_merges(const std::vector<Place>& support) {
  const auto size = static_cast<int>(columns_.size());
  Eigen::MatrixXi shared = Eigen::MatrixXi::Zero(size, size);
  std::vector<int> open(size, 0);
  std::vector<std::pair<int, int>> neighbours;
  for (const auto [row, column] : support) {
    if (row == column) continue;
    shared(row, column) = shared(column, row) = 1;
    ++open[row];
    ++open[column];
    neighbours.emplace_back(row, column);
  }
  std::vector<int> front_of(size);
  std::iota(front_of.begin(), front_of.end(), 0);
  const auto left_open = [&](std::pair<int, int> pair) {
    return open[pair.first] + open[pair.second] - 2 * shared(pair.first, pair.second);
  };
  while (!neighbours.empty()) {
    auto [kept, gone] = std::ranges::min(neighbours, {}, left_open);
    if (open[kept] < open[gone]) std::swap(kept, gone);
    fronts_.push_back({.unknowns = {}, .larger = front_of[kept], .smaller = front_of[gone]});
    front_of[kept] = static_cast<int>(fronts_.size()) - 1;
    open[kept] = left_open({kept, gone});
    std::size_t remaining = 0;
    for (auto [a, b] : neighbours) {
      if (b == gone) std::swap(a, b);
      if (a == gone && (b == kept || shared(kept, b) > 0)) continue;
      neighbours[remaining++] = {a == gone ? kept : a, b};
    }
    neighbours.resize(remaining);
    shared.col(kept) += shared.col(gone);
    shared.row(kept) = shared.col(kept).transpose().eval();
  }
}

void FrontalQr::list_unknowns(const std::vector<Place>& support) {
  std::vector<int> parent(fronts_.size(), -1);
  for (auto f = static_cast<int>(columns_.size()); f < std::ssize(fronts_); ++f) {
    parent[fronts_[f].larger] = parent[fronts_[f].smaller] = f;
  }
  // An unknown goes at the first front that holds both of its columns.
  std::vector<std::pair<int, int>> turn;
  for (auto [a, b] : support) {
    while (a != b) (a < b ? a : b) = parent[std::min(a, b)];
    ++fronts_[a].pivots;
    turn.emplace_back(a, turn.size());
  }
  const auto turn_of = [&](int unknown) { return turn[unknown]; };
  for (std::size_t f = 0; f < fronts_.size(); ++f) {
    Front& front = fronts_[f];
    std::size_t absorbed = 0;
    if (f < columns_.size()) {
      front.unknowns = columns_[f];
      std::ranges::sort(front.unknowns, {}, turn_of);
      absorbed = front.unknowns.size();
    } else {
      const auto larger = fronts_[front.larger].passed_on();
      const auto smaller = fronts_[front.smaller].passed_on();
      std::ranges::set_union(larger, smaller, std::back_inserter(front.unknowns), {}, turn_of,
                             turn_of);
      absorbed = smaller.size();
    }
    cost_ += 16 * static_cast<double>(absorbed * front.unknowns.size() * front.unknowns.size());
  }
}

std::vector<Eigen::MatrixXd> FrontalQr::factorise(
    const std::vector<Matrix>& factors, const std::vector<Eigen::Matrix2d>& roots_of_d) const {
  std::vector<Eigen::MatrixXd> r(fronts_.size());
  std::vector<int> position(roots_of_d.size());
  for (std::size_t f = 0; f < fronts_.size(); ++f) {
    const Front& front = fronts_[f];
    const Eigen::Index width = 2 * std::ssize(front.unknowns);
    for (int k = 0; k < width / 2; ++k) position[front.unknowns[k]] = k;
    r[f].setZero(width, width);
    Eigen::MatrixXd below;
    if (f < columns_.size()) {
      below.resize(2 * factors[f].rows(), width);
      for (Eigen::Index k = 0; k < width / 2; ++k) {
        const int unknown = columns_[f][k];
        const int at = 2 * position[unknown];
        // Each of an unknown's two columns carries half of its block of D.
        r[f].block<2, 2>(at, at) =
            roots_of_d[unknown] / (is_diagonal_[unknown] ? 1 : std::numbers::sqrt2);
        below.col(at) << factors[f].col(k).real(), factors[f].col(k).imag();
        below.col(at + 1) << -factors[f].col(k).imag(), factors[f].col(k).real();
      }
    } else {
      below.setZero(2 * std::ssize(fronts_[front.smaller].passed_on()), width);
      for (const int child : {front.larger, front.smaller}) {
        const std::vector<int> at = real_positions(fronts_[child].passed_on(), position);
        const Eigen::Index done = Eigen::Index{2} * fronts_[child].pivots;
        for (Eigen::Index j = 0; j < std::ssize(at); ++j) {
          const auto column = r[child].col(done + j).segment(done, j + 1);
          if (child == front.smaller) {
            below.col(at[j]).head(j + 1) = column;
          } else {
            for (Eigen::Index i = 0; i <= j; ++i) r[f](at[i], at[j]) = column(i);
          }
        }
        r[child] = r[child].topRows(done).eval();
      }
    }
    absorb(r[f], below, f >= columns_.size());
  }
  return r;
}

Eigen::VectorXcd FrontalQr::solve(const std::vector<Matrix>& factors,
                                  const std::vector<Eigen::Matrix2d>& roots_of_d,
                                  Eigen::VectorXcd rhs) const {
  const SerialBlas serial;
  const std::vector<Eigen::MatrixXd> r = factorise(factors, roots_of_d);
  const auto substitute = [&](std::size_t f, bool forward) {
    const std::vector<int>& unknowns = fronts_[f].unknowns;
    Eigen::VectorXd x(r[f].cols());
    for (Eigen::Index k = 0; k < std::ssize(unknowns); ++k) {
      x.segment<2>(2 * k) << rhs(unknowns[k]).real(), rhs(unknowns[k]).imag();
    }
    for (Eigen::Index step = 0; step < r[f].rows(); ++step) {
      const Eigen::Index i = forward ? step : r[f].rows() - 1 - step;
      const auto rest = r[f].row(i).tail(x.size() - i - 1).transpose();
      if (!forward) x(i) -= rest.dot(x.tail(rest.size()));
      x(i) /= r[f](i, i);
      if (forward) x.tail(rest.size()) -= x(i) * rest;
    }
    for (Eigen::Index k = 0; k < std::ssize(unknowns); ++k) {
      rhs(unknowns[k]) = {x(2 * k), x(2 * k + 1)};
    }
  };
  for (std::size_t f = 0; f < fronts_.size(); ++f) substitute(f, true);
  for (std::size_t f = fronts_.size(); f-- > 0;) substitute(f, false);
  return rhs;
}

}  // namespace gridid::linalg
