#include "topology/next_sensors.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <string>
#include <tuple>

#include "topology/separability.hpp"

namespace gridid::topology {
namespace {

/// A model's branches as a tree from its source.
struct Tree {
  explicit Tree(const Model& model) {
    for (const Node& node : model.nodes) {
      if (place.emplace(node.bus, places.size()).second)
        places.push_back({.parent = places.size()});
      places[place[node.bus]].phases.set(node.phase);
    }
    for (const std::string& bus : model.inferred_buses) places[place.at(bus)].is_measured = false;
    for (const Sensor& sensor : model.sensors) {
      if (sensor.quantity == Quantity::injection)
        places[place.at(sensor.node.bus)].injecting.set(sensor.node.phase);
    }
    for (const Branch& branch : model.branches) {
      at[branch.from].push_back(&branch);
      at[branch.to].push_back(&branch);
      const std::size_t to = place.at(branch.to);
      if (places[to].parent != to) continue;
      places[to].parent = place.at(branch.from);
      places[to].mixes_phases = std::abs(branch.shift_deg) > 15;
      order.push_back(to);
    }
  }

  std::map<std::string, std::size_t> place;
  std::vector<Separability::Place> places;
  std::vector<std::size_t> order;
  std::map<std::string, std::vector<const Branch*>> at;
};

const std::string& other_end(const Branch& branch, const std::string& bus) {
  return branch.from == bus ? branch.to : branch.from;
}

/// Along each of the bus's branches, the first measured bus.
std::vector<std::string> measured_around(const std::string& bus, const Tree& tree) {
  std::vector<std::string> found;
  for (const Branch* first : tree.at.at(bus)) {
    std::set<std::string> seen{bus};
    std::vector<std::string> queue{other_end(*first, bus)};
    for (std::size_t k = 0; k < queue.size(); ++k) {
      const std::string next = queue[k];
      if (!seen.insert(next).second) continue;
      if (tree.places[tree.place.at(next)].is_measured) {
        found.push_back(next);
        break;
      }
      for (const Branch* branch : tree.at.at(next)) queue.push_back(other_end(*branch, next));
    }
  }
  return found;
}

}  // namespace

std::vector<SensorSite> next_sensors(const Identification& found) {
  const Tree tree(found.model);
  const Separability sensors(tree.places, tree.order);
  std::set<std::string> buses(found.model.inferred_buses.begin(), found.model.inferred_buses.end());
  if (found.summary.unmeasured_current_at) buses.insert(*found.summary.unmeasured_current_at);
  std::multimap<std::tuple<bool, std::size_t, double>, SensorSite, std::greater<>> ranked;
  for (const std::string& bus : buses) {
    SensorSite site{bus, measured_around(bus, tree), bus == found.summary.unmeasured_current_at};
    double errors = 0;
    for (const Branch* branch : tree.at.at(bus)) {
      const std::size_t far = tree.place.at(other_end(*branch, bus));
      for (const Impedance& z : branch->impedances) {
        if (z.status != Status::unobservable) {
          if (z.phase_i == z.phase_j)
            errors += std::fmin(std::hypot(z.r_se, z.x_se) / std::abs(z.ohms), 1);
        } else if (!sensors.reaches(tree.place.at(bus), z.phase_i, z.phase_j) &&
                   sensors.reaches(far, z.phase_i, z.phase_j) &&
                   sensors.carries(tree.place.at(branch->to), z.phase_i, z.phase_j)) {
          ++site.entries;
        }
      }
    }
    ranked.emplace(std::tuple(site.needs_current, site.entries, errors), site);
  }
  std::vector<SensorSite> sites;
  sites.reserve(ranked.size());
  for (auto& [gain, site] : ranked) sites.push_back(std::move(site));
  return sites;
}

}  // namespace gridid::topology
