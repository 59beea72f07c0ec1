#include "topology/separability.hpp"

#include <utility>

namespace gridid::topology {

Separability::Separability(std::vector<Place> places, const std::vector<std::size_t>& order)
    : places_(std::move(places)), children_(places_.size()) {
  for (auto bus = order.rbegin(); bus != order.rend(); ++bus) {
    const std::size_t parent = places_[*bus].parent;
    if (parent == *bus) continue;
    children_[parent].push_back(*bus);
    places_[parent].injecting |= through(*bus, &Place::injecting);
  }
}

Separability::Phases Separability::through(std::size_t child, Phases Place::*which) const {
  const Place& place = places_[child];
  return place.mixes_phases && (place.*which).any() ? places_[place.parent].phases : place.*which;
}

bool Separability::reaches(std::size_t bus, int i, int j) const {
  if (places_[bus].is_measured) return true;
  for (const std::size_t seen : children_[bus]) {
    for (const std::size_t loaded : children_[bus]) {
      const Phases voltages = through(seen, &Place::phases);
      const Phases currents = through(loaded, &Place::injecting);
      if (seen != loaded && ((voltages[i] && currents[j]) || (voltages[j] && currents[i])))
        return true;
    }
  }
  return false;
}

bool Separability::separates(std::size_t bus, int i, int j) const {
  const std::size_t parent = places_[bus].parent;
  if (!reaches(bus, i, j)) return false;
  if (!places_[bus].mixes_phases) return reaches(parent, i, j);
  for (int phase = 1; phase <= 3; ++phase) {
    if (places_[parent].phases[phase] && !reaches(parent, phase, phase)) return false;
  }
  return true;
}

Separability::Phases Separability::as_set(const std::vector<int>& phases) {
  Phases set;
  for (const int phase : phases) set.set(phase);
  return set;
}

}  // namespace gridid::topology
