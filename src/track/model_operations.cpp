#include "track/model_operations.hpp"

#include <algorithm>

#include "network/elements.hpp"

namespace gridid::track {

topology::Operated operations_in(const Model& model, const screen::Findings& findings,
                                 const NodeList& places, double noise) {
  // Over that of the voltages, as a share of the mean.
  constexpr double kNoiseOfCurrents = 10;
  const network::Elements parts = network::split_into_elements(model);
  const Index count = std::ssize(places);
  estimate::Problem problem{
      network::network_of(parts, model.nodes), Mask::Zero(count), Mask::Zero(count), {}};
  estimate::Batch& batch = problem.batches.emplace_back(
      estimate::Batch{{}, {Eigen::VectorXd(count), Eigen::VectorXd::Zero(count)}});
  const recording::Fold& mean = findings.responses;
  const double highest = mean.voltages.row(0).cwiseAbs().maxCoeff();
  NodeList own_places;
  for (std::size_t k = 0; k < parts.buses.size(); ++k) {
    for (const Index node : parts.buses[k].nodes) {
      const Index own = std::ssize(own_places);
      const Index place = own_places.emplace_back(places[node]);
      problem.hidden(own) = place >= mean.voltages.cols();
      problem.network.buses[k].volts =
          problem.hidden(own) ? highest : std::max(std::abs(mean.voltages(0, place)), 1.0);
      batch.noise.voltage(own) = noise * problem.network.buses[k].volts;
      if (!problem.hidden(own))
        batch.noise.current(own) = kNoiseOfCurrents * noise * std::abs(mean.currents(0, place));
    }
  }
  return topology::place_gears(problem, findings, own_places);
}

}  // namespace gridid::track
