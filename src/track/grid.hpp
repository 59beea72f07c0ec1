#pragma once

#include <algorithm>
#include <cstddef>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "gridid/model.hpp"
#include "gridid/update.hpp"
#include "linalg/sparse_factor.hpp"
#include "network/elements.hpp"
#include "network/predictor.hpp"
#include "track/coverage.hpp"

namespace gridid::track {

/// Where something can change: between two buses, the lower index first, or at one, given twice.
using Site = std::pair<std::size_t, std::size_t>;
/// Ascending.
using BusSet = std::vector<std::size_t>;

[[nodiscard]] inline Site site_of(std::size_t a, std::size_t b) {
  return a < b ? Site(a, b) : Site(b, a);
}

void add_ends(BusSet& buses, Site site);

/// A block over some nodes, as a matrix over all of them.
[[nodiscard]] SparseMatrix spread_over(const NodeList& nodes, const Eigen::MatrixXcd& block,
                                       Eigen::Index size);

/// A series element with its row of the branch list.
struct KnownBranch {
  network::SeriesElement element;
  Branch branch;
};

/// A change that left the branches in place and may be taken back, such as a fault or a tap.
struct Reversible {
  NodeList nodes;
  Eigen::MatrixXcd admittance_change;
  ChangeKind kind = ChangeKind::other;
};

/// A model with its structure at hand, and a memory of what was changed.
class Grid {
 public:
  /// Keeps the model's own rows of the branch list, and adds those that it lacks.
  /// `hidden` marks the nodes without a sensor.
  Grid(Model model, Mask hidden);
  explicit Grid(const Model& model) : Grid(model, Mask::Zero(std::ssize(model.nodes))) {}

  /// This grid with `change` added to Y. The branches at `sites` are described anew.
  [[nodiscard]] Grid with(const SparseMatrix& change, const std::vector<Site>& sites) const;
  /// Replaces the row of a branch that exists.
  void describe_as(Site site, const Branch& branch);
  /// It is forgotten with the next change at that site.
  void remember(Site site, Reversible change) { reversible_[site] = std::move(change); }
  void remember_bank(std::size_t bus) { add_ends(banks_, {bus, bus}); }
  /// Takes the branches that only an earlier grid of the same nodes has for opened ones.
  void remember_branches_of(const Grid& earlier);

  [[nodiscard]] const Model& model() const { return model_; }
  [[nodiscard]] const SparseMatrix& admittance() const { return model_.admittance; }
  [[nodiscard]] const std::vector<network::BusNodes>& buses() const { return buses_; }
  [[nodiscard]] std::size_t bus_of(Eigen::Index node) const { return bus_of_[node]; }
  [[nodiscard]] NodeList nodes_of(const BusSet& buses) const;
  /// A few of their names, for a message.
  [[nodiscard]] std::string names_of(const BusSet& buses) const;
  [[nodiscard]] const BusSet& neighbours(std::size_t bus) const { return neighbours_[bus]; }
  [[nodiscard]] const std::map<Site, KnownBranch>& branches() const { return branches_; }
  /// Null if there is none.
  [[nodiscard]] const KnownBranch* branch_at(Site site) const;
  /// The branch as it was before all or some of its phases were opened. Null if there is none.
  [[nodiscard]] const KnownBranch* opened_at(Site site) const;
  /// Null if there is none.
  [[nodiscard]] const Reversible* reversible_at(Site site) const;
  /// Whether a capacitor was seen to switch there.
  [[nodiscard]] bool had_bank(std::size_t bus) const {
    return std::ranges::binary_search(banks_, bus);
  }
  /// The branches that were opened.
  [[nodiscard]] std::vector<Site> opened_sites() const;

  [[nodiscard]] const Mask& hidden() const { return hidden_; }
  /// The hidden nodes of the source, whose current is unknown too.
  [[nodiscard]] const Mask& hidden_source() const { return hidden_source_; }
  /// How many independent checks of the model a sample gives.
  [[nodiscard]] double equations() const {
    return static_cast<double>(
        std::max<Eigen::Index>(hidden_.size() - hidden_.count() - hidden_source_.count(), 1));
  }
  /// A hidden dead end.
  [[nodiscard]] bool is_unseen(std::size_t bus) const { return coverage_.is_unseen(bus); }
  /// The ends of the row of hidden buses that a change at this site lies in, if it does in one.
  [[nodiscard]] std::optional<Site> section_of(Site site) const;

  /// An order of the nodes in which the factor of the prediction error stays sparse.
  [[nodiscard]] const NodeList& elimination_order() const { return order_; }

 private:
  /// Opened branches count, as they may close again.
  void survey_coverage();

  Model model_;
  std::vector<network::BusNodes> buses_;
  std::vector<std::size_t> bus_of_;
  std::vector<BusSet> neighbours_;
  std::map<Site, KnownBranch> branches_;
  std::map<Site, KnownBranch> opened_;
  std::map<Site, Reversible> reversible_;
  BusSet banks_;
  NodeList order_;
  Mask hidden_;
  Mask hidden_source_;
  Coverage coverage_;
};

}  // namespace gridid::track
