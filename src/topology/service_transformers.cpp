#include "topology/service_transformers.hpp"

#include <algorithm>
#include <cmath>

#include "base/median.hpp"

namespace gridid::topology {

std::vector<std::size_t> find_service_transformers(const MeterFeeder& feeder,
                                                   bool is_known_to_have_them) {
  // Of a typical customer's supply resistance, even a large transformer has more.
  constexpr double kLeastShare = 0.05;
  // The lines before them have less than this share, and their X is more than this share of R.
  constexpr double kMostBefore = 0.25;
  constexpr double kLeastReactance = 0.5;
  const network::Network& network = feeder.fit.network();
  const std::vector<network::Radial::Span>& spans = feeder.fit.residuals().radial().spans();
  const auto ohms_of = [&](std::size_t bus) {
    return network.elements[bus - 1].series.diagonal().mean();
  };
  const auto is_meter = [&](std::size_t bus) { return std::cmp_less_equal(bus, feeder.meters); };
  std::vector<double> depths(network.buses.size(), 0);
  for (auto span = spans.begin() + 1; span != spans.end(); ++span)
    depths[span->bus] = depths[spans[span->parent].bus] + ohms_of(span->bus).real();
  const double usual = base::median({depths.begin() + 1, depths.begin() + 1 + feeder.meters});

  std::vector<std::size_t> behind(network.buses.size(), 0);
  std::vector<double> before;
  std::vector<double> reactances;
  for (auto span = spans.begin() + 1; span != spans.end(); ++span) {
    const std::size_t parent = spans[span->parent].bus;
    const Complex ohms = ohms_of(span->bus);
    behind[span->bus] = behind[parent];
    if (behind[parent] != 0 ||
        !(is_meter(span->bus) || ohms.real() > depths[parent] / 2 + kLeastShare * usual))
      continue;
    behind[span->bus] = span->bus;
    before.push_back(depths[parent]);
    reactances.push_back(ohms.imag() / std::abs(ohms.real()));
  }
  // Each phase may have a trunk of its own.
  constexpr std::size_t kMoreThanTrunks = 6;
  const bool looks_so = before.size() > kMoreThanTrunks &&
                        base::median(before) < kMostBefore * usual &&
                        base::median(reactances) > kLeastReactance;
  if (!is_known_to_have_them && !looks_so) std::ranges::fill(behind, 0);
  return behind;
}

}  // namespace gridid::topology
