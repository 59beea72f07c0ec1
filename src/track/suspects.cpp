#include "track/suspects.hpp"

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "solvers/products.hpp"

namespace gridid {
namespace {

using Eigen::Index;

/// How a current at a bus, or along a branch, shows in the whitened errors.
struct Signature {
  Site site;
  std::vector<Index> rows;
  Matrix basis;  ///< orthonormal, over `rows`
};

Signature make_signature(Site site, const Matrix& whitened) {
  Signature signature{site, {}, {}};
  const Eigen::VectorXd sizes = whitened.rowwise().squaredNorm();
  for (Index row = 0; row < whitened.rows(); ++row) {
    if (sizes(row) > 0) signature.rows.push_back(row);
  }
  // Gram-Schmidt, twice over: LAPACK would take longer to start than this does to finish.
  Matrix& basis = signature.basis = whitened(signature.rows, Eigen::all);
  for (Index k = 0; k < basis.cols(); ++k) {
    for (Index b = 0; b < 2 * k; ++b)
      basis.col(k) -= basis.col(b % k).dot(basis.col(k)) * basis.col(b % k);
    basis.col(k).normalize();
  }
  return signature;
}

std::vector<Signature> all_signatures(const Grid& grid, const Whitener& whitener) {
  std::vector<Signature> signatures;
  for (std::size_t bus = 0; bus < grid.buses().size(); ++bus) {
    const NodeList& nodes = grid.buses()[bus].nodes;
    const Matrix each = Matrix::Identity(std::ssize(nodes), std::ssize(nodes));
    signatures.push_back(make_signature({bus, bus}, whitener.signature(nodes, each)));
  }
  for (const auto& [site, known] : grid.branches()) {
    const Matrix& ratio = known.element.ratio;
    Matrix through(ratio.cols() + ratio.rows(), ratio.rows());
    through << ratio.transpose(), -Matrix::Identity(ratio.rows(), ratio.rows());
    signatures.push_back(make_signature(site, whitener.signature(known.element.nodes(), through)));
  }
  return signatures;
}

/// Greedy selection, in which a bus that was taken early can be dropped or exchanged later.
class Pursuit {
 public:
  Pursuit(const Grid& grid, const Whitened& whitened, const std::vector<Signature>& signatures,
          Matrix errors, double samples)
      : grid_(grid),
        whitened_(whitened),
        signatures_(signatures),
        errors_(std::move(errors)),
        samples_(samples) {
    if (errors_.cols() > errors_.rows()) errors_ = triangular_factor(errors_.adjoint()).adjoint();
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
    made.left = errors_ - product(made.basis, product(made.basis, errors_, As::adjoint));
    made.cost = made.left.squaredNorm();
    for (const std::size_t bus : buses) made.cost += price(std::ssize(grid_.buses()[bus].nodes));
    return made;
  }

  /// `known` is the selection's basis and then what it leaves, each as a row.
  [[nodiscard]] double net_gain(const Signature& signature, const Matrix& known, Index taken,
                                Matrix& products) const {
    const Index size = signature.basis.cols();
    products.setZero(known.rows(), 3);
    for (Index r = 0; r < std::ssize(signature.rows); ++r) {
      for (Index k = 0; k < size; ++k) {
        products.col(k) += known.col(signature.rows[r]) * signature.basis(r, k);
      }
    }
    // Cholesky's elimination of the signature's own products, less what the selection has of them.
    const auto shared = products.topRows(taken);
    auto along = products.bottomRows(known.rows() - taken);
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
    const Matrix known = side_by_side({selection.basis, selection.left}).adjoint();
    Matrix products;
    for (const Signature& signature : signatures_) {
      const double gain = net_gain(signature, known, selection.basis.cols(), products);
      if (gain > most) {
        most = gain;
        best = &signature;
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
  const std::vector<Signature>& signatures_;
  Matrix errors_;
  double samples_;
};

}  // namespace

BusSet find_suspects(const Grid& grid, const Whitened& whitened, std::size_t most) {
  const std::vector<Signature> signatures = all_signatures(grid, whitened.whitener);
  // A small steady error shows best in the sum of the samples, and one that averages out in each.
  const Matrix sum = whitened.errors * whitened.window.coherent_weights();
  BusSet steady = Pursuit(grid, whitened, signatures, sum, 1).run({}, most);
  if (whitened.window.samples == 1) return steady;
  return Pursuit(grid, whitened, signatures, whitened.errors, whitened.window.samples)
      .run(steady, most);
}

}  // namespace gridid
