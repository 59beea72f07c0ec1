#include "track/service_moves.hpp"

#include <algorithm>
#include <optional>
#include <set>
#include <tuple>
#include <utility>

namespace gridid::track {
namespace {

std::ptrdiff_t hops_between(const WiringPlan& plan, std::size_t a, std::size_t b) {
  const std::vector<std::size_t> one = plan.path_from(a);
  const std::vector<std::size_t> other = plan.path_from(b);
  const auto [own, theirs] = std::mismatch(one.rbegin(), one.rend(), other.rbegin(), other.rend());
  return (one.rend() - own) + (other.rend() - theirs);
}

class Matcher {
 public:
  Matcher(const WiringPlan& plan, std::size_t head, const std::vector<ServiceGroup>& groups)
      : plan_(plan),
        head_(head),
        groups_(groups),
        phases_(plan.supplying_phases(head)),
        chosen_(groups.size()),
        meters_beyond_(plan.buses().size(), 0) {
    for (const ServiceGroup& group : groups) {
      for (const std::size_t bus : group.buses) {
        for (const std::size_t above : plan.path_from(bus)) ++meters_beyond_[above];
      }
    }
  }

  std::map<std::size_t, NodeList> run() {
    choose(claims_by_records());
    choose(claims_on_idle());
    std::map<std::size_t, NodeList> moves;
    for (std::size_t k = 0; k < groups_.size(); ++k) {
      for (const std::size_t bus : groups_[k].buses) {
        const std::size_t now = transformer_of(plan_, bus, head_);
        if (!chosen_[k] || now == *chosen_[k] || now == bus || now == head_ ||
            meters_beyond_[bus] > 1)
          continue;
        std::size_t top = bus;
        while (plan_.feeder_of(top)->from != now && meters_beyond_[plan_.feeder_of(top)->from] == 1)
          top = plan_.feeder_of(top)->from;
        NodeList nodes = nodes_on(*chosen_[k], groups_[k].phase);
        if (nodes.size() == plan_.feeder_of(top)->from_nodes.size()) moves[top] = std::move(nodes);
      }
    }
    return moves;
  }

 private:
  /// The less its cost, the sooner it is granted.
  struct Claim {
    std::pair<double, double> cost;
    std::size_t group;
    std::size_t transformer;
  };

  [[nodiscard]] NodeList nodes_on(std::size_t bus, int phase) const {
    NodeList nodes = plan_.buses()[bus].nodes;
    std::erase_if(nodes, [&](Index node) { return phases_[node] != phase; });
    return nodes;
  }

  [[nodiscard]] std::vector<Claim> claims_by_records() const {
    std::vector<Claim> claims;
    for (std::size_t k = 0; k < groups_.size(); ++k) {
      std::map<std::size_t, double> counts;
      for (const std::size_t bus : groups_[k].buses) ++counts[transformer_of(plan_, bus, head_)];
      for (const auto& [transformer, count] : counts) {
        if (transformer != head_ && !nodes_on(transformer, groups_[k].phase).empty())
          claims.push_back(
              {{-count, -count / static_cast<double>(groups_[k].buses.size())}, k, transformer});
      }
    }
    return claims;
  }

  [[nodiscard]] std::vector<Claim> claims_on_idle() const {
    std::vector<Claim> claims;
    for (const std::size_t bus : plan_.buses_from(head_)) {
      if (bus == head_ || plan_.kind_of_feeder(bus) != BranchKind::transformer) continue;
      for (std::size_t k = 0; k < groups_.size(); ++k) {
        if (!chosen_[k] && !taken_.contains({bus, groups_[k].phase}) &&
            !nodes_on(bus, groups_[k].phase).empty())
          claims.push_back({{hops_between(plan_, bus, groups_[k].buses.front()), 0}, k, bus});
      }
    }
    return claims;
  }

  void choose(std::vector<Claim> claims) {
    std::ranges::stable_sort(claims, {}, &Claim::cost);
    for (const auto& [cost, group, transformer] : claims) {
      if (!chosen_[group] && taken_.emplace(transformer, groups_[group].phase).second)
        chosen_[group] = transformer;
    }
  }

  const WiringPlan& plan_;
  std::size_t head_;
  const std::vector<ServiceGroup>& groups_;
  std::vector<int> phases_;
  std::vector<std::optional<std::size_t>> chosen_;
  std::vector<int> meters_beyond_;
  std::set<std::pair<std::size_t, int>> taken_;
};

}  // namespace

std::size_t transformer_of(const WiringPlan& plan, std::size_t bus, std::size_t head) {
  while (bus != head && plan.kind_of_feeder(bus) != BranchKind::transformer)
    bus = plan.feeder_of(bus)->from;
  return bus;
}

std::map<std::size_t, NodeList> service_moves(const WiringPlan& plan, std::size_t head,
                                              const std::vector<ServiceGroup>& groups) {
  return Matcher(plan, head, groups).run();
}

}  // namespace gridid::track
