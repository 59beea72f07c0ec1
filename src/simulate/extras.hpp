#pragma once

#include <memory>
#include <vector>

#include "base/matrix.hpp"
#include "gridid/simulate.hpp"
#include "recording/sample_source.hpp"
#include "simulate/demand.hpp"

namespace gridid::simulation {

/// What changes the homes' demand: solar panels, and homes that no sensor sees.
class Extras {
 public:
  Extras(const std::vector<Site>& sites, const SimulateOptions& options);

  /// Adds them to each site's kW + j kvar, so many seconds after the start.
  [[nodiscard]] std::vector<Complex> added_to(std::vector<Complex> kva, double seconds);

  /// Takes the unseen homes of that instant out of the currents.
  void hide(Eigen::RowVectorXcd& phasors, const recording::SampleLayout& layout) const;

 private:
  std::vector<Site> sites_;
  double start_;
  double memory_;  ///< of the clouds, from one sample to the next
  Random random_;
  std::normal_distribution<> normal_;
  std::vector<int> roofs_;
  std::vector<double> clouds_;  ///< over each site, and then over all
  std::unique_ptr<Demand> unseen_;
  std::vector<Complex> unseen_kva_;
};

}  // namespace gridid::simulation
