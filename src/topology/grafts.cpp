#include "topology/grafts.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "estimate/readings.hpp"
#include "linalg/products.hpp"
#include "linalg/subspace.hpp"
#include "topology/flows.hpp"
#include "topology/relation.hpp"
#include "topology/rewiring.hpp"

namespace gridid::topology {
namespace {

using network::Bus;
using network::Element;

/// The buses that an element's `from` end reaches without it. None if it lies on a loop.
std::vector<std::size_t> buses_before(const network::Network& network, std::size_t element) {
  const std::vector<std::vector<std::size_t>> at = network.elements_at();
  std::vector<std::size_t> reached{network.elements[element].from};
  std::vector<bool> is_reached(at.size(), false);
  is_reached[reached.front()] = true;
  for (std::size_t k = 0; k < reached.size(); ++k) {
    for (const std::size_t next : at[reached[k]]) {
      const std::size_t bus = network.elements[next].other(reached[k]);
      if (next == element || is_reached[bus]) continue;
      is_reached[bus] = true;
      reached.push_back(bus);
    }
  }
  return is_reached[network.elements[element].to] ? std::vector<std::size_t>() : reached;
}

/// What takes the phases that an element uses at its `from` end to those of another bus. Empty if
/// that lacks one, or is on another level.
std::optional<Matrix> phases_at(const network::Network& network, const Element& element,
                                std::size_t host) {
  const Bus& from = network.buses[element.from];
  const Bus& other = network.buses[host];
  const Matrix across = network::phase_selector(from.phases, other.phases);
  const Matrix& primary = element.windings.primary;
  if (std::abs(other.volts / from.volts - 1) > network::kRegulatorReach ||
      linalg::product(primary, across).squaredNorm() < primary.squaredNorm())
    return std::nullopt;
  return across;
}

class Grafter {
 public:
  Grafter(const estimate::Problem& problem, const estimate::Fit& fit)
      : problem_(problem),
        network_(problem.network),
        flows_(flows_of(network_, fit.likelihoods)),
        read_(estimate::voltages_of(problem)) {
    std::vector<Matrix> parts;
    parts.reserve(fit.likelihoods.size());
    for (const estimate::Likelihood& one : fit.likelihoods)
      parts.push_back(one.as_read(one.truth().voltages));
    fitted_ = linalg::side_by_side(parts);
  }

  /// The present one, unless another gains more than chance.
  [[nodiscard]] std::size_t best_host(std::size_t place,
                                      const std::vector<std::size_t>& hosts) const {
    const Element& element = network_.elements[place];
    const Bus& to = network_.buses[element.to];
    const Matrix own =
        linalg::product(element.windings.secondary, read_.middleRows(to.first, to.size()))
            .transpose();
    const auto squares_from = [&](std::size_t host, const Matrix& across) {
      const Bus& bus = network_.buses[host];
      const Matrix voltage = linalg::product(linalg::product(element.windings.primary, across),
                                             fitted_.middleRows(bus.first, bus.size()))
                                 .transpose();
      const Matrix basis =
          linalg::orthonormal_basis(voltage, recording::kRounding * voltage.norm());
      const Matrix current = element.prior.idle == element.units()
                                 ? Matrix::Zero(own.rows(), own.cols())
                                 : Matrix(flows_[place].transpose());
      return std::pow(relate(own, basis, current, own.norm()).misfit, 2);
    };
    const double now = squares_from(element.from, *phases_at(network_, element, element.from));
    std::pair best(kWorthOfLine, element.from);
    for (const std::size_t host : hosts) {
      const std::optional<Matrix> across = phases_at(network_, element, host);
      if (!across) continue;
      const double gain = problem_.samples() * static_cast<double>(own.cols()) *
                          (1 - squares_from(host, *across) / now);
      if (gain > best.first) best = {gain, host};
    }
    return best.second;
  }

 private:
  const estimate::Problem& problem_;
  const network::Network& network_;
  Flows flows_;
  Matrix read_;
  Matrix fitted_;
};

}  // namespace

std::optional<network::Network> regrafted(const estimate::Problem& problem,
                                          const estimate::Fit& fit) {
  // A bound on the work.
  constexpr std::size_t kMostTried = 12;
  network::Network network = problem.network;
  const auto left_at = [&](std::size_t k) {
    return fit.unexplained(static_cast<Index>(network.elements[k].to));
  };
  std::vector<std::size_t> suspects(network.elements.size());
  std::iota(suspects.begin(), suspects.end(), 0);
  std::erase_if(suspects, [&](std::size_t k) {
    return !(left_at(k) > 0) || network.buses[network.elements[k].to].is_inferred;
  });
  std::ranges::stable_sort(suspects, std::greater{}, left_at);
  suspects.resize(std::min(suspects.size(), kMostTried));

  const Grafter grafter(problem, fit);
  bool has_moved = false;
  for (const std::size_t k : suspects) {
    Element& element = network.elements[k];
    const std::size_t host = grafter.best_host(k, buses_before(network, k));
    if (host == element.from) continue;
    const Matrix across = *phases_at(network, element, host);
    element.windings.primary = linalg::product(element.windings.primary, across);
    if (element.mixing.size() > 0) element.mixing = linalg::product(element.mixing, across);
    element.from = host;
    has_moved = true;
  }
  return has_moved ? std::optional(std::move(network)) : std::nullopt;
}

}  // namespace gridid::topology
