#include "track/suspects.hpp"

#include <algorithm>
#include <limits>
#include <numeric>
#include <optional>
#include <utility>
#include <vector>

#include "base/matrix.hpp"
#include "linalg/products.hpp"

namespace gridid::track {
namespace {

/// How a current at a bus, or along a branch, shows in the whitened errors.
struct Signature {
  Site site;
  std::vector<Index> rows;
  Matrix basis;  ///< orthonormal, over `rows`
};

Signature make_signature(Site site, linalg::SomeRows whitened) {
  Signature signature{site, std::move(whitened.rows), std::move(whitened.values)};
  // Gram-Schmidt, twice over: LAPACK would take longer to start than this does to finish.
  Matrix& basis = signature.basis;
  for (Index k = 0; k < basis.cols(); ++k) {
    for (Index b = 0; b < 2 * k; ++b)
      basis.col(k) -= basis.col(b % k).dot(basis.col(k)) * basis.col(b % k);
    basis.col(k).normalize();
  }
  return signature;
}

/// The currents that a change at a site would add at its nodes, one pattern a column.
struct Source {
  Site site;
  NodeList nodes;
  Matrix currents;
};

std::vector<Source> all_sources(const Grid& grid) {
  std::vector<Source> sources;
  for (std::size_t bus = 0; bus < grid.buses().size(); ++bus) {
    if (grid.is_unseen(bus)) continue;
    const NodeList& nodes = grid.buses()[bus].nodes;
    sources.push_back({{bus, bus}, nodes, Matrix::Identity(std::ssize(nodes), std::ssize(nodes))});
  }
  for (const auto& [site, known] : grid.branches()) {
    if (grid.is_unseen(site.first) || grid.is_unseen(site.second)) continue;
    const Matrix& ratio = known.element.ratio;
    Matrix through(ratio.cols() + ratio.rows(), ratio.rows());
    through << ratio.transpose(), -Matrix::Identity(ratio.rows(), ratio.rows());
    sources.push_back({site, known.element.nodes(), std::move(through)});
  }
  return sources;
}

/// A signature costs a pass over all nodes. So only those are made whose currents
/// the errors pull on hardest, compared with what noise would.
class Signatures {
 public:
  Signatures(const Grid& grid, const Whitener& whitener)
      : whitener_(whitener),
        sources_(all_sources(grid)),
        made_(sources_.size()),
        // Lines are the shorter the more there are, and more of them are then alike.
        enough_(std::clamp<std::size_t>(sources_.size() / 4, kFewest, kMost)) {
    if (sources_.size() > enough_) by_chance_ = pulls(white_probes(grid.hidden().size(), 16));
  }

  /// Those worth trying on what the `taken` buses leave of the errors.
  [[nodiscard]] std::vector<const Signature*> promising(const Matrix& left, const BusSet& taken) {
    std::vector<std::size_t> chosen(sources_.size());
    std::iota(chosen.begin(), chosen.end(), 0);
    if (!by_chance_.empty()) {
      const std::vector<Eigen::ArrayXd> found = pulls(left);
      std::vector<double> scores;
      for (std::size_t k = 0; k < sources_.size(); ++k) {
        const auto [a, b] = sources_[k].site;
        const bool is_near =
            std::ranges::binary_search(taken, a) || std::ranges::binary_search(taken, b);
        scores.push_back(is_near ? std::numeric_limits<double>::infinity()
                                 : (found[k] / (by_chance_[k] + 1e-300)).maxCoeff());
      }
      std::ranges::stable_sort(chosen, std::greater{}, [&](std::size_t k) { return scores[k]; });
      chosen.resize(std::min(chosen.size(), enough_ + 4 * taken.size()));
    }
    std::vector<const Signature*> signatures;
    for (const std::size_t k : chosen) {
      const auto& [site, nodes, currents] = sources_[k];
      std::optional<Signature>& signature = made_[k];
      if (!signature) signature = make_signature(site, whitener_.signature(nodes, currents));
      signatures.push_back(&*signature);
    }
    return signatures;
  }

 private:
  static constexpr std::size_t kFewest = 64;
  static constexpr std::size_t kMost = 150;

  [[nodiscard]] std::vector<Eigen::ArrayXd> pulls(const Matrix& whitened) const {
    const Matrix multipliers = whitener_.multipliers(whitened);
    std::vector<Eigen::ArrayXd> squares;
    squares.reserve(sources_.size());
    for (const auto& [site, nodes, currents] : sources_) {
      const Matrix own = multipliers(nodes, Eigen::all);
      squares.emplace_back(currents.adjoint().lazyProduct(own).rowwise().squaredNorm());
    }
    return squares;
  }

  const Whitener& whitener_;
  std::vector<Source> sources_;
  std::vector<std::optional<Signature>> made_;
  std::size_t enough_;
  std::vector<Eigen::ArrayXd> by_chance_;  ///< empty if all are made
};

/// Greedy selection, in which a bus that was taken early can be dropped or exchanged later.
class Pursuit {
 public:
  Pursuit(const Grid& grid, const Whitened& whitened, Signatures& signatures, Matrix errors,
          double samples)
      : grid_(grid),
        whitened_(whitened),
        signatures_(signatures),
        errors_(std::move(errors)),
        samples_(samples) {
    if (errors_.cols() > errors_.rows())
      errors_ = linalg::triangular_factor(errors_.adjoint()).adjoint();
  }

  /// Keeps all of `certain`.
  [[nodiscard]] BusSet run(const BusSet& certain, std::size_t most) const {
    Selection best = select(certain);
    for (std::size_t round = 0; round < 4 * most; ++round) {
      std::optional<Selection> next;
      if (best.buses.size() < most) next = extended(best);
      if (!next) next = exchanged(best, certain);
      if (!next) break;
      best = std::move(*next);
    }
    return best.buses;
  }

 private:
  struct Selection {
    BusSet buses;
    Matrix basis;
    Matrix left;
    double cost = 0;
  };

  /// What so many free currents could gain from noise alone.
  [[nodiscard]] double price(Index currents) const {
    return 1.1 * noise_bound(static_cast<double>(currents) * samples_, 4.5);
  }

  [[nodiscard]] Selection select(const BusSet& buses) const {
    Selection made{buses, whitened_.free_currents(grid_.nodes_of(buses)), {}};
    made.left = errors_ - linalg::product(made.basis, linalg::product(made.basis, errors_,
                                                                      linalg::As::adjoint));
    made.cost = made.left.squaredNorm();
    for (const std::size_t bus : buses) made.cost += price(std::ssize(grid_.buses()[bus].nodes));
    return made;
  }

  /// `known` is the conjugate of the selection's basis, and then of what it leaves.
  [[nodiscard]] double net_gain(const Signature& signature, const Matrix& known, Index taken,
                                Matrix& products) const {
    const Index size = signature.basis.cols();
    products.setZero(known.cols(), 3);
    for (Index k = 0; k < size; ++k) {
      for (Index j = 0; j < known.cols(); ++j) {
        Complex sum = 0;
        for (Index r = 0; const Index row : signature.rows)
          sum += known(row, j) * signature.basis(r++, k);
        products(j, k) = sum;
      }
    }
    // Cholesky's elimination of the signature's own products, less what the selection has of them.
    const auto shared = products.topRows(taken);
    auto along = products.bottomRows(known.cols() - taken);
    Eigen::Matrix3cd fresh = Eigen::Matrix3cd::Identity() - shared.adjoint().lazyProduct(shared);
    double gain = -price(size);
    for (Index k = 0; k < size; ++k) {
      const double share = fresh(k, k).real();
      if (share < 1e-11) continue;
      gain += along.col(k).squaredNorm() / share;
      for (Index j = k + 1; j < size; ++j) {
        const std::complex<double> factor = fresh(k, j) / share;
        along.col(j) -= factor * along.col(k);
        fresh.col(j) -= factor * fresh.col(k);
      }
    }
    return gain;
  }

  /// With the best bus, or both ends of the best branch, if that pays.
  [[nodiscard]] std::optional<Selection> extended(const Selection& selection) const {
    const Signature* best = nullptr;
    double most = 0;
    const Matrix known = linalg::side_by_side({selection.basis, selection.left}).conjugate();
    Matrix products;
    for (const Signature* signature : signatures_.promising(selection.left, selection.buses)) {
      const double gain = net_gain(*signature, known, selection.basis.cols(), products);
      if (gain > most) {
        most = gain;
        best = signature;
      }
    }
    if (best == nullptr) return std::nullopt;
    BusSet buses = selection.buses;
    add_ends(buses, best->site);
    Selection next = select(buses);
    if (!(next.cost < selection.cost)) return std::nullopt;
    return next;
  }

  [[nodiscard]] std::optional<Selection> exchanged(const Selection& selection,
                                                   const BusSet& certain) const {
    std::vector<Selection> smaller;
    for (const std::size_t bus : selection.buses) {
      if (std::ranges::binary_search(certain, bus)) continue;
      BusSet others = selection.buses;
      std::erase(others, bus);
      smaller.push_back(select(others));
    }
    std::ranges::sort(smaller, {}, &Selection::cost);
    if (!smaller.empty() && smaller.front().cost < selection.cost) return smaller.front();
    for (const Selection& without : smaller) {
      std::optional<Selection> next = extended(without);
      if (next && next->buses != selection.buses && next->cost < selection.cost) return next;
    }
    return std::nullopt;
  }

  const Grid& grid_;
  const Whitened& whitened_;
  Signatures& signatures_;
  Matrix errors_;
  double samples_;
};

}  // namespace

BusSet find_suspects(const Grid& grid, const Whitened& whitened, std::size_t most) {
  Signatures signatures(grid, whitened.whitener);
  // A small steady error shows best in the sum of the samples, and one that averages out in each.
  const Matrix sum = whitened.errors * whitened.window.coherent_weights();
  BusSet steady = Pursuit(grid, whitened, signatures, sum, 1).run({}, most);
  if (whitened.window.samples == 1) return steady;
  return Pursuit(grid, whitened, signatures, whitened.errors, whitened.window.samples)
      .run(steady, most);
}

}  // namespace gridid::track
