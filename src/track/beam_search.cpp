#include <algorithm>
#include <iterator>
#include <limits>
#include <utility>

#include "track/search.hpp"

namespace gridid::track {
namespace {

using Hypotheses = std::vector<Hypothesis>;

/// What falls this far behind the best is given up.
constexpr double kHopeless = 60;

void keep_best(std::vector<Fit>& fits, std::size_t most) {
  std::ranges::stable_sort(fits, {}, &Fit::cost);
  if (fits.size() > most) fits.resize(most);
  while (fits.size() > 1 && fits.back().cost > fits.front().cost + kHopeless) fits.pop_back();
}

}  // namespace

/// Restores the balance of currents at one suspect after another. Changes rarely form a loop, so
/// some suspect has only one of them, which can be fitted there while the others stay free. Adding
/// the best change each time would not do: an opened switch alone fits worse than no change, until
/// the one that closed is found too.
class Search::Beam {
 public:
  Beam(Search& search, const BusSet& suspects)
      : search_(search), suspects_(suspects), local_(search.local(suspects)), open_(suspects) {}

  [[nodiscard]] std::vector<Fit> run() {
    constexpr std::size_t kBeam = 6;
    std::vector<Fit> beam{{.hypotheses = search_.gaps_among(suspects_), .cost = 0}};
    while (!open_.empty()) {
      const std::size_t bus = easiest(beam.front().hypotheses);
      BusSet balanced = settled_;
      add_ends(balanced, {bus, bus});
      std::vector<Fit> grown;
      for (const Fit& parent : beam) {
        for (const Fit& step : steps(parent.hypotheses, bus)) {
          Hypotheses all = step.hypotheses;
          std::ranges::copy_if(parent.hypotheses, std::back_inserter(all), [&](const auto& one) {
            return !has_site(step.hypotheses, one.form->site);
          });
          grown.push_back(search_.fitted(local_, std::move(all), search_.grid_.nodes_of(balanced)));
        }
      }
      keep_best(grown, kBeam);
      beam = std::move(grown);
      settled_ = balanced;
      std::erase(open_, bus);
    }
    return beam;
  }

 private:
  /// The hypotheses that reach `bus` through balanced buses, and those buses.
  [[nodiscard]] std::pair<Hypotheses, BusSet> around(const Hypotheses& all, std::size_t bus) const {
    Hypotheses near;
    BusSet buses{bus};
    for (bool grew = true; std::exchange(grew, false);) {
      for (const Hypothesis& one : all) {
        const auto touched = [&](std::size_t other) { return one.touches(other); };
        if (has_site(near, one.form->site) || std::ranges::none_of(buses, touched)) continue;
        near.push_back(one);
        grew = true;
        for (const std::size_t end : {one.form->site.first, one.form->site.second}) {
          if (std::ranges::binary_search(settled_, end)) add_ends(buses, {end, end});
        }
      }
    }
    return {near, buses};
  }

  const Fit& remembered_fit(const Hypotheses& hypotheses, const BusSet& buses) {
    std::vector<const Form*> forms;
    for (const Hypothesis& one : hypotheses) forms.push_back(one.form.get());
    const auto [place, is_new] = fits_.try_emplace({forms, buses});
    if (is_new) place->second = search_.fitted(local_, hypotheses, search_.grid_.nodes_of(buses));
    return place->second;
  }

  /// The best few ways to balance `bus`, each fitted with only the hypotheses around it.
  std::vector<Fit> steps(const Hypotheses& all, std::size_t bus) {
    constexpr std::size_t kWays = 6;
    const auto [near, buses] = around(all, bus);
    std::vector<Fit> ways{remembered_fit(near, buses)};
    for (const std::size_t other : open_) {
      const Site site = site_of(bus, other);
      std::vector<Fit> forms;
      for (const Hypothesis& option : search_.options(site, suspects_)) {
        Hypotheses with = near;
        std::erase_if(with, [&](const Hypothesis& one) { return one.form->site == site; });
        with.push_back(option);
        if (!option.form->fills_gap) forms.push_back(remembered_fit(with, buses));
      }
      keep_best(forms, 3);
      ways.insert(ways.end(), forms.begin(), forms.end());
    }
    keep_best(ways, kWays);
    return ways;
  }

  std::size_t easiest(const Hypotheses& all) {
    const double per_term = local_.misfit_elsewhere / std::max(local_.terms_elsewhere, 1.0);
    const auto excess = [&](const Fit& made) { return made.cost - per_term * made.terms; };
    std::pair<double, std::size_t> best{std::numeric_limits<double>::infinity(), open_.front()};
    for (const std::size_t bus : open_) {
      auto [near, others] = around(all, bus);
      std::erase(others, bus);
      const double added = excess(steps(all, bus).front()) - excess(remembered_fit(near, others));
      if (added < best.first) best = {added, bus};
    }
    return best.second;
  }

  Search& search_;
  const BusSet& suspects_;
  const LocalProblem& local_;
  BusSet open_;
  BusSet settled_;
  std::map<std::pair<std::vector<const Form*>, BusSet>, Fit> fits_;
};

std::vector<Fit> Search::balance_in_turn(const BusSet& suspects) {
  return Beam(*this, suspects).run();
}

}  // namespace gridid::track
