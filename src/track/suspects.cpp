#include "track/suspects.hpp"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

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
  for (Index row = 0; row < whitened.rows(); ++row) {
    if (!whitened.row(row).isZero(0)) signature.rows.push_back(row);
  }
  signature.basis = orthonormal_basis(whitened(signature.rows, Eigen::all), 0);
  return signature;
}

Matrix free_currents(const Whitener& whitener, const NodeList& nodes) {
  return whitener.signature(nodes, Matrix::Identity(std::ssize(nodes), std::ssize(nodes)));
}

std::vector<Signature> all_signatures(const Grid& grid, const Whitener& whitener) {
  std::vector<Signature> signatures;
  for (std::size_t bus = 0; bus < grid.buses().size(); ++bus) {
    signatures.push_back(
        make_signature({bus, bus}, free_currents(whitener, grid.buses()[bus].nodes)));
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
  Pursuit(const Grid& grid, const Whitener& whitener, const std::vector<Signature>& signatures,
          const Window& window)
      : grid_(grid),
        whitener_(whitener),
        signatures_(signatures),
        errors_(whitener.errors(window)),
        samples_(window.samples) {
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
    Selection made{
        buses, orthonormal_basis(free_currents(whitener_, grid_.nodes_of(buses)), 0), {}};
    made.left = errors_ - made.basis * (made.basis.adjoint() * errors_);
    made.cost = made.left.squaredNorm();
    for (const std::size_t bus : buses) made.cost += price(std::ssize(grid_.buses()[bus].nodes));
    return made;
  }

  [[nodiscard]] double net_gain(const Signature& signature, const Selection& selection) const {
    const Index size = signature.basis.cols();
    if (size == 0) return 0;
    const Matrix shared = selection.basis(signature.rows, Eigen::all).adjoint() * signature.basis;
    const Eigen::SelfAdjointEigenSolver<Matrix> fresh(Matrix::Identity(size, size) -
                                                      shared.adjoint() * shared);
    const Matrix along = (signature.basis * fresh.eigenvectors()).adjoint() *
                         selection.left(signature.rows, Eigen::all);
    double gain = -price(size);
    for (Index k = 0; k < size; ++k) {
      const double share = fresh.eigenvalues()(k);
      if (share > 1e-11) gain += along.row(k).squaredNorm() / share;
    }
    return gain;
  }

  /// With the best bus, or both ends of the best branch, if that pays.
  [[nodiscard]] std::optional<Selection> extended(const Selection& selection) const {
    const Signature* best = nullptr;
    double most = 0;
    for (const Signature& signature : signatures_) {
      const double gain = net_gain(signature, selection);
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
  const Whitener& whitener_;
  const std::vector<Signature>& signatures_;
  Matrix errors_;
  double samples_;
};

}  // namespace

BusSet find_suspects(const Grid& grid, const Deviations& deviations, const Window& window,
                     std::size_t most) {
  const Whitener whitener(grid, deviations);
  const std::vector<Signature> signatures = all_signatures(grid, whitener);
  // A small steady error shows best in the sum of the samples, and one that averages out in each.
  BusSet steady = Pursuit(grid, whitener, signatures, window.coherent_part()).run({}, most);
  if (window.samples == 1) return steady;
  return Pursuit(grid, whitener, signatures, window).run(steady, most);
}

}  // namespace gridid
