#include "simulate/extras.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

namespace gridid::simulation {
namespace {

constexpr double kRoofKw = 4;
constexpr double kCloudSeconds = 3600;
constexpr double kDay = 86400;

}  // namespace

Extras::Extras(const std::vector<Site>& sites, const SimulateOptions& options)
    : sites_(sites),
      start_(options.start),
      memory_(std::exp(-options.step / kCloudSeconds)),
      random_(random_for(RandomUse::extras, options.seed)) {
  for (Site& site : sites_) {
    roofs_.push_back(std::binomial_distribution(site.homes, options.solar)(random_));
    site.homes = std::bernoulli_distribution(options.unmetered)(random_) ? 1 : 0;
  }
  if (options.solar > 0) clouds_.resize(sites.size() + 1);
  if (options.unmetered > 0) unseen_ = markov_demand(sites_, Random(random_()));
}

std::vector<Complex> Extras::added_to(std::vector<Complex> kva, double seconds) {
  for (double& cloud : clouds_)
    cloud = memory_ * cloud + std::sqrt(1 - memory_ * memory_) * normal_(random_);
  // It shines from 6 to 18 o'clock, UTC.
  const double sun =
      std::max(-std::cos(2 * std::numbers::pi * std::fmod(start_ + seconds, kDay) / kDay), 0.0);
  if (unseen_) unseen_kva_ = unseen_->at(seconds);
  for (std::size_t k = 0; k < kva.size(); ++k) {
    if (!clouds_.empty())
      kva[k] -= kRoofKw * roofs_[k] * sun *
                std::clamp(0.7 + 0.3 * clouds_.back() + 0.1 * clouds_[k], 0.1, 1.0);
    if (unseen_) kva[k] += unseen_kva_[k];
  }
  return kva;
}

void Extras::hide(Eigen::RowVectorXcd& phasors, const recording::SampleLayout& layout) const {
  if (!unseen_) return;
  // A node's current follows its voltage.
  std::vector<Index> voltage_of(layout.nodes.size());
  for (Index k = 0; k < phasors.size(); ++k) {
    if (layout.channels[k].quantity == Quantity::voltage) voltage_of[layout.channels[k].node] = k;
  }
  for (std::size_t k = 0; k < sites_.size(); ++k) {
    const auto& [node, other, homes, profile] = sites_[k];
    const Complex volts = phasors(voltage_of[node]) - (other ? phasors(voltage_of[*other]) : 0);
    if (homes == 0 || volts == 0.0) continue;
    const Complex drawn = std::conj(1e3 * unseen_kva_[k] / volts);
    phasors(voltage_of[node] + 1) += drawn;
    if (other) phasors(voltage_of[*other] + 1) -= drawn;
  }
}

}  // namespace gridid::simulation
