#include "simulate/demand.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/matrix.hpp"
#include "simulate/household_chain.hpp"

namespace gridid::simulation {
namespace {

constexpr double kPowerFactor = 0.95;

Complex at_power_factor(double kw) { return {kw, kw * std::tan(std::acos(kPowerFactor))}; }

class MarkovDemand final : public Demand {
 public:
  MarkovDemand(std::vector<Site> sites, Random random) : sites_(std::move(sites)), random_(random) {
    for (const auto& rates : kHouseholdJumpsPerHour) {
      next_state_.emplace_back(rates.begin(), rates.end());
      stay_.emplace_back(std::accumulate(rates.begin(), rates.end(), 0.0) / 3600);
    }
    std::discrete_distribution<int> first(kHouseholdShares.begin(), kHouseholdShares.end());
    for (const Site& site : sites_) {
      for (int k = 0; k < site.homes; ++k) {
        const int state = first(random_);
        homes_.push_back({state, stay_[state](random_)});
      }
    }
  }

  std::vector<Complex> at(double seconds) override {
    std::vector<Complex> drawn;
    drawn.reserve(sites_.size());
    auto home = homes_.begin();
    for (const Site& site : sites_) {
      double kw = 0;
      for (const auto end = home + site.homes; home != end; ++home) {
        while (home->until <= seconds) {
          home->state = next_state_[home->state](random_);
          home->until += stay_[home->state](random_);
        }
        kw += kHouseholdKw[home->state];
      }
      drawn.push_back(at_power_factor(kw));
    }
    return drawn;
  }

 private:
  struct Home {
    int state;
    double until;
  };

  std::vector<Site> sites_;
  Random random_;
  std::vector<std::discrete_distribution<int>> next_state_;
  std::vector<std::exponential_distribution<>> stay_;
  std::vector<Home> homes_;
};

class ProfileDemand final : public Demand {
 public:
  ProfileDemand(std::vector<Site> sites, DemandProfiles profiles, Random random)
      : sites_(std::move(sites)),
        names_(std::move(profiles.names)),
        kva_(std::move(profiles.kva)),
        step_(profiles.step),
        random_(random) {
    for (Complex& kva : kva_.reshaped()) {
      if (std::isnan(kva.imag())) kva = at_power_factor(kva.real());
    }
  }

  std::vector<Complex> at(double seconds) override {
    const auto length = static_cast<double>(kva_.cols());
    // The margin keeps a sample that falls on a point from landing just before it.
    const double position = seconds / step_;
    const double point = std::floor(position + 1e-9);
    if (const double round = std::floor(point / length); round != round_) {
      round_ = round;
      deal();
    }
    const auto before = static_cast<Eigen::Index>(point - round_ * length);
    const Eigen::Index after = std::min(before + 1, kva_.cols() - 1);
    const double share = position - point;
    std::vector<Complex> drawn;
    drawn.reserve(sites_.size());
    auto home = followed_.begin();
    for (const Site& site : sites_) {
      Complex kva;
      for (const auto end = home + site.homes; home != end; ++home) {
        kva += (1 - share) * kva_(*home, before) + share * kva_(*home, after);
      }
      drawn.push_back(kva);
    }
    return drawn;
  }

 private:
  /// From a shuffled deck, so that no profile is used twice before all are used once.
  void deal() {
    followed_.clear();
    for (const Site& site : sites_) {
      const std::size_t named = std::ranges::find(names_, site.profile) - names_.begin();
      for (int k = 0; k < site.homes; ++k)
        followed_.push_back(site.profile.empty() ? draw() : named);
    }
  }

  std::size_t draw() {
    if (deck_.empty()) {
      deck_.resize(kva_.rows());
      std::iota(deck_.begin(), deck_.end(), 0);
      std::ranges::shuffle(deck_, random_);
    }
    const std::size_t profile = deck_.back();
    deck_.pop_back();
    return profile;
  }

  std::vector<Site> sites_;
  std::vector<std::string> names_;
  Eigen::MatrixXcd kva_;
  double step_;
  Random random_;
  double round_ = -1;
  std::vector<std::size_t> deck_;
  std::vector<std::size_t> followed_;  ///< of each home
};

}  // namespace

std::unique_ptr<Demand> markov_demand(std::vector<Site> sites, Random random) {
  return std::make_unique<MarkovDemand>(std::move(sites), random);
}

double markov_mean_kw() {
  return std::inner_product(kHouseholdKw.begin(), kHouseholdKw.end(), kHouseholdShares.begin(),
                            0.0);
}

std::unique_ptr<Demand> profile_demand(std::vector<Site> sites, DemandProfiles profiles,
                                       Random random) {
  return std::make_unique<ProfileDemand>(std::move(sites), std::move(profiles), random);
}

}  // namespace gridid::simulation
