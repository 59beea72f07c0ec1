#include "simulate/view.hpp"

#include <algorithm>
#include <set>

#include "base/text.hpp"
#include "gridid/error.hpp"

namespace gridid::simulation {

View::View(const recording::SampleLayout& solved, const Neutrals& neutrals,
           const std::vector<std::string>& buses)
    : layout_{solved.name, {}, {}} {
  std::vector<Index> voltage_of(solved.nodes.size());
  for (Index k = 0; k < std::ssize(solved.channels); ++k) {
    if (solved.channels[k].quantity == Quantity::voltage) voltage_of[solved.channels[k].node] = k;
  }
  std::set<Index> unseen;
  for (const auto& [phase, neutral] : neutrals) unseen.insert(neutral);
  std::set<std::string> sensed;
  for (const std::string& bus : buses) {
    if (std::ranges::count(solved.nodes, *sensed.insert(base::ascii_lowercase(bus)).first,
                           &Node::bus) == 0)
      throw InputError(solved.name + ": it has no bus '" + bus +
                       "'. Give sensors to its own buses");
  }
  for (Index node = 0; node < std::ssize(solved.nodes) && !buses.empty(); ++node) {
    if (!sensed.contains(solved.nodes[node].bus)) unseen.insert(node);
  }
  for (Index k = 0; k < std::ssize(solved.channels); ++k) {
    const auto& [quantity, place, label, sense] = solved.channels[k];
    const auto node = static_cast<Index>(place);
    if (unseen.contains(node)) continue;
    leads_.push_back({k});
    // A node's current follows its voltage.
    if (quantity == Quantity::voltage) {
      layout_.nodes.push_back(solved.nodes[place]);
      if (neutrals.contains(node)) leads_.back().reference = voltage_of[neutrals.at(node)];
    }
    layout_.channels.push_back({quantity, layout_.nodes.size() - 1, label});
  }
}

Eigen::RowVectorXcd View::of(const Eigen::RowVectorXcd& solved) const {
  Eigen::RowVectorXcd seen(std::ssize(leads_));
  for (Index k = 0; const auto& [channel, reference] : leads_)
    seen(k++) = reference ? solved(channel) - solved(*reference) : solved(channel);
  return seen;
}

}  // namespace gridid::simulation
