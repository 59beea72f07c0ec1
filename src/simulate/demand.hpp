#pragma once

#include <complex>
#include <memory>
#include <vector>

#include "simulate/demand_profiles.hpp"
#include "simulate/homes.hpp"
#include "simulate/random.hpp"

namespace gridid::simulation {

/// What the homes draw in time.
class Demand {
 public:
  virtual ~Demand() = default;
  /// kW + j kvar at each site, `seconds` after the start. Time must not run backwards.
  [[nodiscard]] virtual std::vector<std::complex<double>> at(double seconds) = 0;
};

/// Each home is a continuous-time Markov chain of its own, in its stationary state at the start.
[[nodiscard]] std::unique_ptr<Demand> markov_demand(std::vector<Site> sites, Random random);
[[nodiscard]] double markov_mean_kw();

/// Each home follows a profile, linear between its points, and takes another when that ends.
[[nodiscard]] std::unique_ptr<Demand> profile_demand(std::vector<Site> sites,
                                                     DemandProfiles profiles, Random random);

}  // namespace gridid::simulation
