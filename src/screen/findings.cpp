#include "screen/findings.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "network/branches.hpp"

namespace gridid::screen {

void add_findings(const Findings& findings, std::vector<Sensor>& sensors) {
  std::map<std::pair<std::string, Quantity>, const ChannelFindings*> by_name;
  for (const ChannelFindings& channel : findings.channels) {
    by_name[{channel.node.name(), channel.quantity}] = &channel;
  }
  for (Sensor& sensor : sensors) {
    const auto found = by_name.find({sensor.node.name(), sensor.quantity});
    if (found == by_name.end()) continue;
    sensor.missing = found->second->missing;
    sensor.drift = found->second->drift;
    sensor.spikes = found->second->spikes;
    sensor.problem = found->second->problem;
  }
}

void add_findings(const Findings& findings, Model& model) {
  add_findings(findings, model.sensors);
  std::map<std::string, double> filled;
  for (const ChannelFindings& channel : findings.channels) {
    filled[channel.node.bus] = std::max(filled[channel.node.bus], channel.filled);
  }
  for (Branch& branch : model.branches) {
    // With a share s drawn at random, a variance is 1/(1-s) + s/(1-s) of what it seems to be.
    const double share = std::max(filled[branch.from], filled[branch.to]);
    const double widening = std::sqrt(findings.persistence * (1 + share) / (1 - share));
    for (Impedance& entry : branch.impedances) {
      entry.r_se *= widening;
      entry.x_se *= widening;
    }
    if (findings.persistence == 1) continue;
    network::mark_unresolved(branch.impedances);
    branch.status = network::status_of(branch.impedances);
  }
}

}  // namespace gridid::screen
