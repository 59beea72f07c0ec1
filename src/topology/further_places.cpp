#include "topology/further_places.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "estimate/readings.hpp"
#include "linalg/products.hpp"
#include "network/branches.hpp"

namespace gridid::topology {
namespace {

using network::Bus;
using network::Element;

/// Tells voltages apart by what the best ratio leaves between them.
class Likeness {
 public:
  explicit Likeness(const estimate::Problem& problem)
      : buses_(problem.network.buses),
        samples_(problem.samples()),
        voltages_(estimate::voltages_of(problem).transpose()),
        variances_(estimate::voltage_variances(problem).cwiseQuotient(
            voltages_.colwise().squaredNorm().transpose())) {
    voltages_.colwise().normalize();
  }

  /// Of one bus's phases with every node.
  [[nodiscard]] Eigen::MatrixXd distances_from(const Bus& bus) const {
    const Matrix products = linalg::product(voltages_, voltages_.middleCols(bus.first, bus.size()),
                                            linalg::As::adjoint);
    return 1 - products.array().abs2();
  }

  /// The chance that a `rival` with these `distances` could stand for one end of an element.
  [[nodiscard]] double between(const Element& element, std::size_t end, const Bus& rival,
                               const Eigen::MatrixXd& distances) const {
    const Bus& bus = buses_[end];
    if (std::abs(rival.volts / bus.volts - 1) > network::kRegulatorReach) return 0;
    const Matrix& windings =
        end == element.to ? element.windings.secondary : element.windings.primary;
    double left = 0;
    double by_noise = 0;
    double terms = 0;
    for (Index p = 0; p < bus.size(); ++p) {
      if (windings.col(p).isZero(0)) continue;
      const Index like = std::ranges::find(rival.phases, bus.phases[p]) - rival.phases.begin();
      if (like == rival.size()) return 0;
      left += distances(bus.first + p, like);
      by_noise += variances_(bus.first + p) + variances_(rival.first + like);
      terms += samples_;
    }
    // A difference must stand out by so many standard deviations to be seen half of the time.
    constexpr double kEvenSigmas = 3;
    return std::erfc(((left / by_noise - 1) * std::sqrt(terms) - kEvenSigmas) / std::sqrt(2.0)) / 2;
  }

 private:
  const std::vector<Bus>& buses_;
  double samples_;
  Matrix voltages_;  ///< one column a node, of unit length
  Eigen::VectorXd variances_;
};

}  // namespace

void allow_for_further_places(estimate::Problem& problem, std::size_t source) {
  // In per unit. Squares of less are lost in rounding, and the local search sees all that is left.
  constexpr double kLeastNoise = 1e-6;
  constexpr double kWorthTrying = 0.05;
  if (estimate::typical_noise(problem) < kLeastNoise) return;
  network::Network& network = problem.network;
  const Likeness likeness(problem);
  const network::OutwardWalk walk =
      network::walk_outward(network.buses.size(), network.edges(), source);
  std::vector<double> against(network.elements.size(), 0);
  for (const auto& [feeder, host] : walk.steps) {
    const Element& own = network.elements[feeder];
    const std::size_t rival = own.other(host);
    // Nothing but its voltage holds an idle dead end in its place.
    const double doubt = own.prior.idle == own.units() ? 1 : 1 - own.confidence;
    if (doubt < kWorthTrying || network.buses[rival].is_inferred) continue;
    const Eigen::MatrixXd distances = likeness.distances_from(network.buses[rival]);
    std::vector<std::pair<std::size_t, double>> alike;
    double places = 1;
    for (const auto& [edge, from] : walk.steps) {
      const Element& element = network.elements[edge];
      const double chance = likeness.between(element, from, network.buses[rival], distances);
      if (chance < kWorthTrying || edge == feeder || from == rival) continue;
      places += chance;
      if (from != host && element.other(from) != host) alike.emplace_back(edge, chance);
    }
    for (const auto& [edge, chance] : alike)
      against[edge] += 2 * doubt * chance / std::sqrt(places);
  }
  for (std::size_t k = 0; k < against.size(); ++k)
    network.elements[k].confidence /= 1 + network.elements[k].confidence * against[k];
}

}  // namespace gridid::topology
