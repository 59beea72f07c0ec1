#include "screen/clocks.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <set>

#include "base/matrix.hpp"
#include "screen/cells.hpp"

namespace gridid::screen {
namespace {

/// The median squared step of the ratio of two voltages, the first moved `lateness` samples back.
double roughness(const Column& own, const Column& other, int lateness) {
  constexpr std::size_t kLeastSteps = 50;
  std::vector<double> steps;
  steps.reserve(own.size());
  std::complex<double> last = std::numeric_limits<double>::quiet_NaN();
  for (Index t = 1; t + 1 < own.size(); ++t) {
    const std::complex<double> ratio = own(t + lateness) / other(t);
    if (const double step = std::norm(ratio - last); std::isfinite(step)) steps.push_back(step);
    last = ratio;
  }
  if (steps.size() < kLeastSteps) return std::numeric_limits<double>::quiet_NaN();
  const auto middle = steps.begin() + std::ssize(steps) / 2;
  std::ranges::nth_element(steps, middle);
  return *middle;
}

}  // namespace

std::vector<ClockError> suspect_clocks(const Matrix& excerpt, const Relations& relations,
                                       const recording::SampleLayout& layout) {
  constexpr double kClearlySmoother = 0.5;
  constexpr Index kFirstLook = 64;
  const auto bus_of = [&](Index channel) -> const std::string& {
    return layout.nodes[layout.channels[channel].node].bus;
  };
  std::vector<Index> voltages;
  for (Index k = 0; k < relations.channels(); ++k) {
    if (layout.channels[k].quantity == Quantity::voltage && relations.rms(k) > 0)
      voltages.push_back(k);
  }
  std::multimap<double, ClockError> leads;
  std::set<std::string> seen;
  for (const Index own : voltages) {
    if (!seen.insert(bus_of(own)).second) continue;
    const Index nearest = std::ranges::max(voltages, {}, [&](Index other) {
      return bus_of(other) == bus_of(own) ? 0 : std::norm(relations.correlation(other, own));
    });
    for (const int lateness : {1, -1}) {
      const auto gain = [&](Index other, Index rows) {
        const auto a = excerpt.col(own).head(std::min(rows, excerpt.rows()));
        const auto b = excerpt.col(other).head(a.size());
        return roughness(a, b, lateness) / roughness(a, b, 0);
      };
      double best = kClearlySmoother;
      // Two devices that are both late are each other's nearest, so the source is asked too.
      for (const Index other : {nearest, relations.reference()}) {
        if (bus_of(other) == bus_of(own) || gain(other, kFirstLook) > 1.5) continue;
        best = std::min(best, gain(other, excerpt.rows()));
      }
      if (best < kClearlySmoother) leads.emplace(best, ClockError{bus_of(own), lateness});
    }
  }
  std::vector<ClockError> suspects;
  // A source that is off makes every other bus look so, and is tried first.
  for (const auto& [gain, lead] : leads) {
    suspects.insert(lead.bus == bus_of(relations.reference()) ? suspects.begin() : suspects.end(),
                    lead);
  }
  return suspects;
}

}  // namespace gridid::screen
