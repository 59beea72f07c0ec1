#include "topology/meter_tree.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <numbers>
#include <optional>
#include <utility>

#include "base/constants.hpp"

namespace gridid::topology {
namespace {

struct Mean {
  double sum = 0;
  double precision = 0;

  void add(double value, double weight) {
    sum += weight * value;
    precision += weight;
  }
  [[nodiscard]] double value() const { return precision > 0 ? sum / precision : -base::kInfinite; }
};

/// Its customers of each phase are pooled in one row and column of the Sharing, or -1.
struct Group {
  std::array<Index, 3> pools{-1, -1, -1};
  Index top = 0;  ///< in the tree
  /// The most that it shared with any other, when that was last looked for.
  double most = base::kInfinite;

  [[nodiscard]] bool is_apart_from(const Group& other) const {
    return std::ranges::equal(pools, other.pools, [](Index a, Index b) { return a < 0 || b < 0; });
  }
};

/// The falls between pools. Each has its own column of both kinds, and of two pools that which
/// changed last holds the value. So a pool is read and merged without a stride through the rest.
class Falls {
 public:
  struct Pair {
    float suffered;  ///< of one's voltage, by the other's current
    float caused;
  };

  explicit Falls(Eigen::MatrixXf falls)
      : suffered_(std::move(falls)),
        caused_(suffered_.transpose()),
        changes_(suffered_.cols(), 0) {}

  [[nodiscard]] Pair between(Index own, Index other) const {
    return changes_[own] >= changes_[other] ? Pair{suffered_(other, own), caused_(other, own)}
                                            : Pair{caused_(own, other), suffered_(own, other)};
  }

  /// The shares are those of the pool that goes.
  void merge(Index kept, Index gone, float share_of_voltage, float share_of_current) {
    for (Index k = 0; k < suffered_.rows(); ++k) {
      if (changes_[k] == kGone) continue;
      const Pair a = between(kept, k);
      const Pair b = between(gone, k);
      suffered_(k, kept) = a.suffered + share_of_voltage * (b.suffered - a.suffered);
      caused_(k, kept) = a.caused + share_of_current * (b.caused - a.caused);
    }
    changes_[kept] = ++merges_;
    changes_[gone] = kGone;
  }

 private:
  static constexpr Index kGone = -1;

  Eigen::MatrixXf suffered_;
  Eigen::MatrixXf caused_;
  std::vector<Index> changes_;  ///< the merge at which each pool changed last
  Index merges_ = 0;
};

class Joiner {
 public:
  Joiner(const recording::MeterSignals& signals, Sharing sharing)
      : sharing_(std::move(sharing)), falls_(std::move(sharing_.falls)) {
    const std::vector<Index> customers = signals.customers();
    for (Index k = 0; k < std::ssize(customers); ++k) weights_.push_back(weight_of(k));
    std::map<std::string, Index> leaves;
    for (Index k = 0; k < std::ssize(customers); ++k) {
      const recording::Terminal& one = signals.terminals[customers[k]];
      const auto [leaf, is_new] = leaves.try_emplace(one.meter, std::ssize(leaves));
      if (is_new) groups_.push_back({.top = add_node(0)});
      tree_.leaf_of.push_back(leaf->second);
      tree_.depths[leaf->second] =
          std::max<double>(tree_.depths[leaf->second], falls_.between(k, k).suffered);
      pool(groups_[leaf->second].pools.at(one.phase - 1), k);
    }
    tree_.leaves = std::ssize(leaves);
    // Of all pairs of groups, the odd one passes this by chance.
    sigmas_ = 0.5 + 2 * std::sqrt(std::log(static_cast<double>(customers.size())));
  }

  MeterTree run() && {
    for (;;) {
      const auto first = std::ranges::max_element(groups_, {}, &Group::most);
      if (first->most == -base::kInfinite) return std::move(tree_);
      const auto [second, shared] = closest_to(*first);
      // Joining only averages, so what was found before is an upper bound.
      if (std::exchange(first->most, shared) > shared) continue;
      const auto [host, guest] =
          nearer_across_phases(*first, *second, shared).value_or(std::pair(&*first, second));
      join(*host, *guest, shared);
      groups_.erase(groups_.begin() + (guest - groups_.data()));
    }
  }

 private:
  /// With what the two share.
  std::pair<Group*, double> closest_to(const Group& group) {
    std::pair<Group*, double> closest(nullptr, -base::kInfinite);
    for (Group& other : groups_) {
      if (const double shared = own_between(group, other).value(); shared > closest.second)
        closest = {&other, shared};
    }
    return closest;
  }

  Index add_node(double depth) {
    tree_.parents.push_back(-1);
    tree_.depths.push_back(depth);
    return std::ssize(tree_.parents) - 1;
  }

  [[nodiscard]] double weight_of(Index pool) const {
    constexpr double kLeastVariance = 1e-14;
    return 1 / (static_cast<double>(sharing_.noise.col(pool).cwiseAbs2().mean()) + kLeastVariance);
  }

  /// Noise that neighbours have in common does not average out, so it is pooled as a series.
  void pool(Index& kept, Index other) {
    if (kept < 0 || other < 0) {
      kept = std::max(kept, other);
      return;
    }
    const auto by_voltage =
        static_cast<float>(weights_[other] / (weights_[kept] + weights_[other]));
    const auto by_current = static_cast<float>(
        sharing_.precisions(other) / (sharing_.precisions(kept) + sharing_.precisions(other)));
    falls_.merge(kept, other, by_voltage, by_current);
    sharing_.noise.col(kept) += by_voltage * (sharing_.noise.col(other) - sharing_.noise.col(kept));
    sharing_.precisions(kept) += sharing_.precisions(other);
    weights_[kept] = weight_of(kept);
  }

  void join(Group& host, const Group& guest, double depth) {
    for (std::size_t p = 0; p < 3; ++p) pool(host.pools.at(p), guest.pools.at(p));
    const Index junction = add_node(depth);
    tree_.parents[host.top] = tree_.parents[guest.top] = junction;
    host.top = junction;
    host.most = base::kInfinite;
  }

  [[nodiscard]] double precision_of(Index voltage, Index current) const {
    return weights_[voltage] * sharing_.precisions(current);
  }

  [[nodiscard]] Mean own_between(const Group& a, const Group& b) const {
    Mean mean;
    for (std::size_t p = 0; p < 3 && &a != &b; ++p) {
      const Index i = a.pools.at(p);
      const Index j = b.pools.at(p);
      if (i < 0 || j < 0) continue;
      const auto [suffered, caused] = falls_.between(i, j);
      mean.add(suffered, precision_of(i, j));
      mean.add(caused, precision_of(j, i));
    }
    return mean;
  }

  /// Resistance and reactance together. A fall is -R/2 -+ X sqrt(3)/2, as the phases lead or lag.
  [[nodiscard]] Mean mutual_between(const Group& a, const Group& b) const {
    Mean mean;
    for (std::size_t p = 0; p < 3; ++p) {
      for (std::size_t lag = 1; lag < 3; ++lag) {
        const Index i = a.pools.at((p + lag) % 3);
        const Index j = b.pools.at(p);
        if (i < 0 || j < 0) continue;
        const double of_first = 1 + (lag == 1 ? 1 : -1) * std::numbers::inv_sqrt3;
        const double of_second = 2 - of_first;
        const auto [suffered, caused] = falls_.between(i, j);
        mean.add(-of_first * suffered - of_second * caused,
                 1 / (of_first * of_first / precision_of(i, j) +
                      of_second * of_second / precision_of(j, i)));
      }
    }
    return mean;
  }

  /// One of the two, and a group of other phases that lies on its side of their junction.
  std::optional<std::pair<Group*, Group*>> nearer_across_phases(Group& a, Group& b, double depth) {
    // All beyond the junction is at least as deep.
    constexpr double kLeastShare = 0.9;
    std::optional<std::pair<Group*, Group*>> found;
    double most = -base::kInfinite;
    for (const auto& [host, other] : {std::pair(&a, &b), std::pair(&b, &a)}) {
      for (Group& guest : groups_) {
        if (!guest.is_apart_from(*host) || tree_.depths[guest.top] < kLeastShare * depth) continue;
        const Mean near = mutual_between(*host, guest);
        if (near.value() <= most) continue;
        const Mean far = mutual_between(*other, guest);
        const double variance =
            1 / near.precision + 1 / far.precision + std::pow(sharing_.roughness * near.value(), 2);
        if (near.value() - far.value() < sigmas_ * std::sqrt(variance)) continue;
        most = near.value();
        found = {host, &guest};
      }
    }
    return found;
  }

  Sharing sharing_;  ///< but for its falls
  Falls falls_;
  std::vector<double> weights_;  ///< of each pool's voltage
  std::vector<Group> groups_;
  MeterTree tree_;
  double sigmas_ = 0;
};

}  // namespace

MeterTree join_meters(const recording::MeterSignals& signals, Sharing sharing) {
  return Joiner(signals, std::move(sharing)).run();
}

}  // namespace gridid::topology
