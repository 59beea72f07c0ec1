#include "identify/automatic.hpp"

#include <algorithm>
#include <iterator>
#include <utility>

#include "gridid/error.hpp"
#include "identify/assemble.hpp"
#include "identify/buses.hpp"
#include "identify/joint_fit.hpp"
#include "identify/local_search.hpp"
#include "identify/observability.hpp"
#include "identify/peeling.hpp"
#include "identify/sensor_noise.hpp"
#include "identify/summary.hpp"
#include "identify/validation.hpp"

namespace gridid {

Identification identify_automatically(const CompressedRecording& data,
                                      const IdentifyOptions& options, int threads) {
  require_samples(data);
  std::vector<Bus> recorded = group_into_buses(data);
  if (recorded.size() < 2) {
    throw UnidentifiableError("fewer than two buses have a voltage; record both ends of a branch");
  }
  const std::size_t source = find_source(recorded, options.source_bus);
  const std::size_t root = find_root(recorded, options.source_bus);
  IdentifySummary summary;
  summary.notices = require_varying_loads(recorded, root, data.samples);

  std::vector<Bus> buses = recorded;
  Noise noise = separate_noise(buses, root, data.samples);
  Network network = peel(buses, root, noise, threads, options.progress);
  if (buses.front().voltage_noise.size() == 0) assume_noise(buses, network.noise);
  if (noise.is_rounding()) {
    // Each link already fits to rounding, which leaves a search or a joint fit nothing to gain.
    for (Link& link : network.links) replace_unresolved_impedance(link);
  } else {
    require_visible_drops(network);
    improve_topology(buses, noise, data.samples, network);
    const JointFit fit =
        fit_jointly(buses, data.samples, noise.samples, threads, options.progress, network);
    require_explained(fit, buses);
    add_notices(summary, fit, buses, root);
    correct_readings(recorded, network);
  }
  std::ranges::copy(require_passive(network, buses, noise), std::back_inserter(summary.notices));
  Assembly assembly = assemble(data.nodes, buses, source, network);

  assembly.model.source_volts = recorded[source].volts;
  assembly.roots.front() = root;
  summary.samples = data.samples;
  summary.skipped_samples = data.skipped_samples;
  summary.buses = buses.size();
  summary.nodes = data.nodes.size();
  summary.branches = network.links.size();
  summary.loops = summary.branches + assembly.roots.size() - summary.buses;
  summary.rank = voltage_rank(recorded, network.noise);
  summary.source_bus = buses[source].name;
  summary.noise = network.noise;
  // The currents' noise shows in the voltages by the feeder's drop, which is a few percent.
  const double current_noise =
      buses[root].is_metered ? buses[root].current_noise.norm() / buses[root].current.norm() : 0;
  summary.residual = require_prediction(assembly.model, recorded, assembly.roots,
                                        std::max(network.noise, 0.02 * current_noise));
  add_notices(summary, assembly, buses);
  return {std::move(assembly.model), std::move(summary), options};
}

}  // namespace gridid
