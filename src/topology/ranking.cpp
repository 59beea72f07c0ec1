#include "topology/ranking.hpp"

#include <algorithm>
#include <complex>

#include "base/matrix.hpp"
#include "linalg/products.hpp"

namespace gridid::topology {
namespace {

constexpr std::size_t kListed = 64;

/// Sums of many voltages with scattered angles hold the patterns of load that matter most, and
/// next to nothing of the noise.
Matrix leading_patterns(const std::vector<BusSignals>& buses) {
  constexpr Index kPatterns = 48;
  constexpr Index kFewNodes = 400;
  if (recording::count_nodes(buses) <= kFewNodes) return {};
  Matrix sums = Matrix::Zero(buses.front().voltage.rows(), kPatterns);
  Index node = 0;
  for (const BusSignals& bus : buses) {
    for (const auto& voltage : bus.voltage.colwise()) {
      sums.col(node % kPatterns) += std::polar(1 / bus.volts, double(node * node)) * voltage;
      ++node;
    }
  }
  return linalg::orthonormal_basis(sums, 0);
}

/// Adds the best of those that are wanted to `found`, until it has `most`.
void take_best(std::vector<std::pair<double, std::size_t>> scores, std::size_t most,
               const Ranking::Filter& is_wanted, std::vector<std::size_t>& found) {
  std::ranges::make_heap(scores, std::greater{});
  for (; found.size() < most && !scores.empty(); scores.pop_back()) {
    std::ranges::pop_heap(scores, std::greater{});
    if (is_wanted(scores.back().second)) found.push_back(scores.back().second);
  }
}

/// g^H (I - C C^H)^-1 g by elimination, where `products` are [C g] and C has `shared` columns.
double explained_beside(const Eigen::Ref<const Matrix>& products, Index shared) {
  using Small = Eigen::Matrix<std::complex<double>, Eigen::Dynamic, Eigen::Dynamic, 0, 3, 3>;
  Small pulls = products.rightCols(products.cols() - shared);
  Small fresh = -products.leftCols(shared).lazyProduct(products.leftCols(shared).adjoint());
  fresh.diagonal().array() += 1;
  double sum = 0;
  for (Index k = 0; k < pulls.rows(); ++k) {
    const double share = fresh(k, k).real();
    if (share < 1e-9) continue;
    sum += pulls.row(k).squaredNorm() / share;
    for (Index j = k + 1; j < pulls.rows(); ++j) {
      const std::complex<double> factor = fresh(j, k) / share;
      pulls.row(j) -= factor * pulls.row(k);
      fresh.row(j) -= factor * fresh.row(k);
    }
  }
  return sum;
}

}  // namespace

Ranking::Ranking(const std::vector<BusSignals>& buses, int threads)
    : patterns_(leading_patterns(buses)) {
  for (const BusSignals& bus : buses) append(bus);
  constexpr std::ptrdiff_t kAtOnce = 16;
  const auto count = std::ssize(buses);
#pragma omp parallel for schedule(dynamic) num_threads(threads)
  for (std::ptrdiff_t first = 0; first < count; first += kAtOnce) {
    const std::vector<Matrix> some(voltages_.begin() + first,
                                   voltages_.begin() + std::min(first + kAtOnce, count));
    const Matrix products =
        linalg::product(bases_, linalg::side_by_side(some), linalg::As::adjoint);
    Index column = 0;
    for (std::size_t k = 0; k < some.size(); column += some[k++].cols()) {
      keep_best(first + k, scores_of(first + k, products.middleCols(column, some[k].cols())));
    }
  }
  for (std::size_t bus = 0; bus < buses.size(); ++bus) {
    for (const auto& [score, other] : lists_[bus]) listing_[other].push_back(bus);
  }
}

Matrix Ranking::sketched(const Matrix& channels) const {
  return is_large() ? linalg::product(patterns_, channels, linalg::As::adjoint) : channels;
}

void Ranking::append(const BusSignals& bus) {
  voltages_.push_back(sketched(bus.voltage));
  const Matrix basis =
      linalg::orthonormal_basis(voltages_.back(), recording::kRounding * bus.volts);
  first_column_.push_back(first_column_.back() + basis.cols());
  bases_.conservativeResize(basis.rows(), first_column_.back());
  bases_.rightCols(basis.cols()) = basis;
  lists_.emplace_back();
  listing_.emplace_back();
}

Ranking::Scores Ranking::scores_of(std::size_t bus, const Matrix& products) const {
  const Eigen::VectorXd squares = products.rowwise().squaredNorm();
  Scores scores;
  scores.reserve(voltages_.size());
  for (std::size_t k = 0; k < voltages_.size(); ++k) {
    if (k == bus) continue;
    scores.emplace_back(-squares(Eigen::seq(first_column_[k], first_column_[k + 1] - 1)).sum(), k);
  }
  return scores;
}

void Ranking::keep_best(std::size_t bus, Scores scores) {
  const auto end = scores.begin() + static_cast<std::ptrdiff_t>(std::min(kListed, scores.size()));
  std::partial_sort(scores.begin(), end, scores.end());
  lists_[bus].assign(scores.begin(), end);
}

void Ranking::add(const BusSignals& bus) {
  const std::size_t added = voltages_.size();
  append(bus);
  keep_best(added,
            scores_of(added, linalg::product(bases_, voltages_.back(), linalg::As::adjoint)));
  for (const auto& [score, other] : lists_[added]) listing_[other].push_back(added);
  const Matrix basis = bases_.rightCols(first_column_[added + 1] - first_column_[added]);
  for (std::size_t other = 0; other < added; ++other) {
    Scores& list = lists_[other];
    const std::pair entry(-basis.adjoint().lazyProduct(voltages_[other]).squaredNorm(), added);
    if (list.size() >= kListed && list.back() < entry) continue;
    list.insert(std::ranges::upper_bound(list, entry), entry);
    listing_[added].push_back(other);
  }
}

std::vector<std::size_t> Ranking::nearest(std::size_t bus, std::size_t most,
                                          const Filter& is_wanted) const {
  const Scores& list = lists_[bus];
  std::vector<std::size_t> found;
  for (const auto& [score, other] : list) {
    if (found.size() < most && is_wanted(other)) found.push_back(other);
  }
  if (found.size() == most || list.size() + 1 == voltages_.size()) return found;
  std::vector<bool> is_listed(voltages_.size(), false);
  for (const auto& [score, other] : list) is_listed[other] = true;
  take_best(
      scores_of(bus, linalg::product(bases_, voltages_[bus], linalg::As::adjoint)), most,
      [&](std::size_t other) { return !is_listed[other] && is_wanted(other); }, found);
  return found;
}

std::vector<std::size_t> Ranking::nearest_but_for(std::size_t bus, const Matrix& current,
                                                  std::size_t most, const Filter& is_wanted) const {
  const Matrix drops = linalg::orthonormal_basis(sketched(current), 1e-9 * current.norm());
  const Matrix products = linalg::product(
      bases_, linalg::side_by_side({drops, linalg::remainder(voltages_[bus], drops)}),
      linalg::As::adjoint);
  Scores scores;
  scores.reserve(voltages_.size());
  for (std::size_t k = 0; k < voltages_.size(); ++k) {
    if (k == bus) continue;
    const auto own = products.middleRows(first_column_[k], first_column_[k + 1] - first_column_[k]);
    scores.emplace_back(-explained_beside(own, drops.cols()), k);
  }
  std::vector<std::size_t> found;
  take_best(std::move(scores), most, is_wanted, found);
  return found;
}

}  // namespace gridid::topology
