#include "topology/service_transformers.hpp"

#include <algorithm>
#include <cmath>

#include "base/constants.hpp"
#include "base/median.hpp"

namespace gridid::topology {

std::vector<std::size_t> find_service_transformers(const MeterFeeder& feeder,
                                                   bool is_known_to_have_them) {
  // Of a typical customer's supply resistance, even a large transformer has more.
  constexpr double kLeastShare = 0.05;
  // The lines before them have less than this share, and their X is more than this share of R.
  constexpr double kMostBefore = 0.25;
  constexpr double kLeastReactance = 0.5;
  // What leads only to resistances that are so many times its own is a line.
  constexpr double kFarMore = 3;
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

  // For each bus, the least among its meters of the greatest resistance that they share beyond it.
  std::vector<double> further(network.buses.size(), base::kInfinite);
  for (std::size_t k = spans.size() - 1; k > 0; --k) {
    const std::size_t bus = spans[k].bus;
    if (is_meter(bus)) further[bus] = 0;
    double& above = further[spans[spans[k].parent].bus];
    above = std::min(above, is_meter(bus) ? 0 : std::max(further[bus], ohms_of(bus).real()));
  }

  std::vector<std::size_t> behind(network.buses.size(), 0);
  std::vector<double> before;
  std::vector<double> reactances;
  for (auto span = spans.begin() + 1; span != spans.end(); ++span) {
    const std::size_t parent = spans[span->parent].bus;
    const Complex ohms = ohms_of(span->bus);
    behind[span->bus] = behind[parent];
    const bool stands_out = ohms.real() > depths[parent] / 2 + kLeastShare * usual &&
                            further[span->bus] < kFarMore * ohms.real();
    if (behind[parent] != 0 || !(is_meter(span->bus) || stands_out)) continue;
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
