#include "track/search.hpp"

#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

#include "base/constants.hpp"
#include "network/branches.hpp"

namespace gridid::track {
namespace {

using Hypotheses = std::vector<Hypothesis>;

BusSet buses_of(const Hypotheses& hypotheses) {
  BusSet buses;
  for (const Hypothesis& hypothesis : hypotheses) add_ends(buses, hypothesis.form->site);
  return buses;
}

/// What a user would be told.
std::set<std::pair<Site, ChangeAction>> claims_of(const Hypotheses& hypotheses, const Grid& grid) {
  std::set<std::pair<Site, ChangeAction>> claims;
  for (const Hypothesis& one : hypotheses) {
    const Form& form = *one.form;
    if (!form.fills_gap)
      claims.emplace(grid.section_of(form.site).value_or(form.site), form.change.action);
  }
  return claims;
}

void sort_by_cost(std::vector<Explanation>& explanations) {
  std::ranges::stable_sort(explanations, {}, [](const Explanation& one) { return one.fit.cost; });
}

/// The site itself, and those that an end of it could be mistaken for.
std::vector<Site> sites_around(Site site, const Grid& grid) {
  std::set<Site> sites{site};
  for (const auto& [end, other] : {site, Site(site.second, site.first)}) {
    sites.emplace(end, end);
    for (const std::size_t next : grid.neighbours(end)) {
      sites.insert({site_of(next, other), site_of(next, end)});
      if (end == other) sites.emplace(next, next);
    }
  }
  return {sites.begin(), sites.end()};
}

/// With all that closed switches join to them, since a suspect can stand in for its twin.
BusSet across_switches(BusSet buses, const Grid& grid) {
  for (const std::size_t bus : BusSet(buses)) {
    for (const std::size_t other : grid.neighbours(bus)) {
      if (grid.branch_at(site_of(bus, other))->branch.kind == BranchKind::closed_switch) {
        add_ends(buses, site_of(bus, other));
      }
    }
  }
  return buses;
}

/// The mean square of the difference between like phases. Infinite if there are none.
double gap_across(Site site, const Grid& grid, const Window& window) {
  const std::vector<Node>& nodes = grid.model().nodes;
  double squares = 0;
  double count = 0;
  for (const Index a : grid.buses()[site.first].nodes) {
    for (const Index b : grid.buses()[site.second].nodes) {
      if (nodes[a].phase != nodes[b].phase) continue;
      squares += (window.voltages.row(a) - window.voltages.row(b)).squaredNorm();
      ++count;
    }
  }
  return count > 0 ? squares / count : base::kInfinite;
}

/// Whether both close a branch, and the first in only some of the phases that it could.
bool is_part_of_tie(const Form& form, const Form& tie) {
  return form.change.action == ChangeAction::closed && tie.change.action == ChangeAction::closed &&
         form.nodes.size() < tie.nodes.size() && form.surprise >= kRare;
}

/// Adds to a small set those across a switch, and as many others as keep it small.
BusSet with_nearest_neighbours(const BusSet& buses, const Grid& grid) {
  constexpr std::size_t kSmall = 8;
  if (buses.size() >= kSmall) return buses;
  std::multimap<double, const KnownBranch*, std::greater<>> by_admittance;
  for (const std::size_t bus : buses) {
    for (const std::size_t other : grid.neighbours(bus)) {
      const KnownBranch* known = grid.branch_at(site_of(bus, other));
      by_admittance.emplace(known->element.series.norm(), known);
    }
  }
  BusSet wider = buses;
  for (const auto& [siemens, known] : by_admittance) {
    if (wider.size() < kSmall || known->branch.kind == BranchKind::closed_switch) {
      add_ends(wider, site_of(known->element.from, known->element.to));
    }
  }
  return wider;
}

}  // namespace

std::optional<double> Verdict::margin() const {
  if (best.fit.hypotheses.empty()) return std::nullopt;
  return rival ? std::fmin(rival->fit.cost - best.fit.cost, kWidestMargin) : kWidestMargin;
}

bool Verdict::is_unique() const { return margin().value_or(kDecisiveMargin) >= kDecisiveMargin; }

Search::Search(const Grid& grid, const Deviations& deviations, Eigen::VectorXd volts,
               const Window& window, double* effort)
    : grid_(grid),
      deviations_(deviations),
      volts_(std::move(volts)),
      window_(window),
      effort_(effort),
      whitened_(grid, deviations, window) {}

Fit Search::fitted(const LocalProblem& problem, Hypotheses hypotheses, const NodeList& nodes) {
  if (effort_ != nullptr && *effort_ <= 0) throw OutOfEffort();
  Fit made = fit(problem, std::move(hypotheses), nodes);
  if (effort_ != nullptr) *effort_ -= made.work;
  return made;
}

double Search::least_cost(const BusSet& buses) {
  const auto [place, is_new] = least_costs_.try_emplace(buses);
  if (is_new) place->second = whitened_.misfit_without(grid_.nodes_of(buses));
  return place->second;
}

bool Search::could_fit(const BusSet& buses) {
  return least_cost(buses) < 1.15 * noise_bound(grid_.equations() * window_.samples, 5);
}

const LocalProblem& Search::local(const BusSet& buses) {
  return locals_.try_emplace(buses, grid_, deviations_, window_, buses).first->second;
}

const Hypotheses& Search::options(Site site, const BusSet& buses) {
  const auto [place, is_new] = options_.try_emplace(site);
  const bool shows = !grid_.is_unseen(site.first) && !grid_.is_unseen(site.second);
  if (is_new && shows) place->second = hypotheses_at(site, grid_, volts_, local(buses));
  return place->second;
}

Hypotheses Search::gaps_among(const BusSet& buses) {
  Hypotheses found;
  for (const std::size_t a : buses) {
    for (const std::size_t b : grid_.neighbours(a)) {
      if (b < a || !std::ranges::binary_search(buses, b)) continue;
      const Status status = grid_.branch_at({a, b})->branch.status;
      if (status != Status::unobservable && status != Status::partial) continue;
      std::ranges::copy_if(options({a, b}, buses), std::back_inserter(found),
                           [](const Hypothesis& one) { return one.form->fills_gap; });
    }
  }
  return found;
}

bool Search::strands_live_nodes(const Hypotheses& hypotheses) const {
  std::vector<Site> edges;
  NodeList cut;
  for (const Hypothesis& one : hypotheses) {
    std::ranges::copy(one.form->cut, std::back_inserter(cut));
    if (one.form->cut.empty()) edges.push_back(one.form->site);
  }
  if (cut.empty()) return false;
  for (const auto& [site, known] : grid_.branches()) {
    if (!has_site(hypotheses, site)) edges.push_back(site);
  }
  // Whatever delivers power can hold up a voltage.
  constexpr double kWatts = 1e3;
  const std::size_t supply = grid_.buses().size();
  for (Eigen::Index node = 0; node < volts_.size(); ++node) {
    const double energy = window_.currents.row(node).dot(window_.voltages.row(node)).real();
    if (energy > kWatts * window_.samples ||
        grid_.model().nodes[node].bus == grid_.model().source_bus) {
      edges.emplace_back(grid_.bus_of(node), supply);
    }
  }
  std::vector<bool> is_fed(supply + 1, false);
  is_fed[supply] = true;
  for (const auto& [edge, from] : network::walk_outward(supply + 1, edges, supply).steps) {
    if (is_fed[from]) is_fed[edges[edge].first] = is_fed[edges[edge].second] = true;
  }
  return std::ranges::any_of(cut, [&](Eigen::Index node) {
    const double volts = window_.voltages.row(node).norm() / std::sqrt(window_.samples);
    return !grid_.hidden()(node) && !is_fed[grid_.bus_of(node)] && volts > 0.9 * volts_(node);
  });
}

Explanation Search::judge(Hypotheses hypotheses) {
  const LocalProblem& problem = local(buses_of(hypotheses));
  Explanation made{fitted(problem, std::move(hypotheses), problem.nodes)};
  made.fit.cost += problem.misfit_elsewhere;
  const bool stranded = strands_live_nodes(made.fit.hypotheses);
  // A bus that is cut loose balances whatever its voltage, which would take its noise for a gain.
  if (stranded) made.fit.cost += kUnphysical + 6 * window_.samples;
  const double misfit = made.fit.misfit + problem.misfit_elsewhere;
  const double terms = made.fit.terms + problem.terms_elsewhere;
  made.mean_square = misfit / terms;
  // The noise is known less well for a few channels than for all together.
  made.fits = std::isfinite(made.fit.cost) && !stranded &&
              std::ranges::all_of(made.fit.hypotheses, &Hypothesis::is_physical) &&
              misfit < 1.15 * noise_bound(terms, 5) &&
              (problem.nodes.empty() || made.fit.misfit < 1.5 * noise_bound(made.fit.terms, 4));
  return made;
}

Fit Search::polish(const Explanation& explanation) {
  const LocalProblem& problem = local(buses_of(explanation.fit.hypotheses));
  const double sharpness = std::clamp(1 / std::sqrt(explanation.mean_square), 1.0, 100.0);
  const Fit sharp = fit(problem, explanation.fit.hypotheses, problem.nodes, sharpness);
  return std::isfinite(sharp.cost) ? sharp : explanation.fit;
}

std::vector<Explanation> Search::explain(const BusSet& suspects) {
  std::vector<Explanation> explanations{judge({})};
  const auto peel = [&](const BusSet& buses) {
    for (Fit& found : balance_in_turn(buses)) {
      explanations.push_back(judge(std::move(found.hypotheses)));
    }
    sort_by_cost(explanations);
  };
  peel(suspects);
  // A suspect may stand in for its neighbour, and then a branch's change looks like shunts.
  const Explanation& best = explanations.front();
  const auto is_shunt = [](const Hypothesis& one) { return one.form->change.to.empty(); };
  if (!best.fits ||
      (best.fit.hypotheses.size() > 1 && std::ranges::any_of(best.fit.hypotheses, is_shunt))) {
    const BusSet wider = with_nearest_neighbours(suspects, grid_);
    if (wider != suspects) peel(wider);
  }
  return explanations;
}

std::vector<Explanation> Search::explain_by_one(const BusSet& suspects) {
  std::set<Site> sites;
  for (const std::size_t bus : across_switches(suspects, grid_)) {
    for (const std::size_t other : suspects) sites.insert(site_of(bus, other));
    for (const std::size_t other : grid_.neighbours(bus)) sites.insert(site_of(bus, other));
  }
  // The suspects may be far from a branch that closes again between hidden buses.
  for (const Site& site : grid_.opened_sites()) {
    if (grid_.section_of(site)) sites.insert(site);
  }
  std::multimap<double, Hypothesis> by_promise;
  for (const Site& site : sites) {
    BusSet ends;
    add_ends(ends, site);
    // A branch adds nothing to a bus that explains it all.
    if (!could_fit(ends) || (suspects.size() == 1 && site.first != site.second &&
                             least_cost(ends) + kUsual > least_cost(suspects))) {
      continue;
    }
    for (const Hypothesis& option : options(site, ends)) {
      by_promise.emplace(least_cost(ends) + option.form->surprise, option);
    }
  }
  std::vector<Explanation> explanations;
  for (const auto& [least, option] : by_promise) {
    explanations.push_back(judge({option}));
    if (explanations.back().fits) break;
  }
  sort_by_cost(explanations);
  return explanations;
}

std::vector<Explanation> Search::explain_by_transfer(const BusSet& suspects) {
  const BusSet buses = across_switches(suspects, grid_);
  std::vector<Site> present;
  std::vector<Site> absent;
  for (const std::size_t a : buses) {
    for (const std::size_t b : buses) {
      if (a < b) (grid_.branch_at({a, b}) != nullptr ? present : absent).emplace_back(a, b);
    }
  }
  // A switch that has closed leaves its two ends at one voltage.
  std::ranges::stable_sort(absent, {}, [&](Site site) { return gap_across(site, grid_, window_); });
  const auto usual = [&](Site site, const BusSet& ends, ChangeAction action) {
    Hypotheses some;
    std::ranges::copy_if(options(site, ends), std::back_inserter(some), [&](const Hypothesis& one) {
      return one.form->change.action == action && one.form->surprise <= kUsual;
    });
    return some;
  };
  const Hypotheses gaps = gaps_among(suspects);
  std::vector<Explanation> explanations;
  for (const Site& closing : absent) {
    if (std::ranges::any_of(explanations, &Explanation::fits)) break;
    for (const Site& opening : present) {
      Hypotheses others = gaps;
      std::erase_if(others, [&](const Hypothesis& gap) { return gap.form->site == opening; });
      BusSet ends = buses_of(others);
      add_ends(ends, opening);
      add_ends(ends, closing);
      if (ends.size() < suspects.size() || !could_fit(ends)) continue;
      for (const Hypothesis& opened : usual(opening, ends, ChangeAction::opened)) {
        for (const Hypothesis& closed : usual(closing, ends, ChangeAction::closed)) {
          Hypotheses all = others;
          all.insert(all.end(), {opened, closed});
          explanations.push_back(judge(std::move(all)));
        }
      }
    }
  }
  sort_by_cost(explanations);
  return explanations;
}

std::vector<Explanation> Search::replacements(const Hypotheses& hypotheses, std::size_t which,
                                              const std::vector<Site>& sites, double most_cost) {
  const Site old = hypotheses[which].form->site;
  Hypotheses others = hypotheses;
  others.erase(others.begin() + static_cast<std::ptrdiff_t>(which));
  for (Hypothesis& one : others) one.held = !one.touches(old.first) && !one.touches(old.second);
  const bool was_fed = !strands_live_nodes(hypotheses);
  const Form& replaced = *hypotheses[which].form;
  std::vector<Explanation> tried;
  for (const Site& site : sites) {
    if (has_site(others, site)) continue;
    BusSet buses = buses_of(others);
    add_ends(buses, site);
    if (least_cost(buses) > most_cost) continue;
    for (const Hypothesis& option : options(site, buses)) {
      if (option.form == hypotheses[which].form) continue;
      if (least_cost(buses) + option.form->surprise > most_cost) continue;
      // Elsewhere, a tie of all phases explains whatever one of fewer does, and is the likelier.
      if (site != old && is_part_of_tie(*option.form, replaced)) continue;
      Hypotheses with = others;
      with.push_back(option);
      if (was_fed && !others.empty() && strands_live_nodes(with)) continue;
      tried.push_back(judge(std::move(with)));
    }
  }
  sort_by_cost(tried);
  // The best form for each claim, now with all values free.
  constexpr std::size_t kClaims = 3;
  std::set<std::set<std::pair<Site, ChangeAction>>> seen;
  std::vector<Explanation> best;
  for (Explanation& one : tried) {
    if (best.size() == kClaims || (others.empty() && one.fit.cost > most_cost) ||
        !seen.insert(claims_of(one.fit.hypotheses, grid_)).second)
      continue;
    for (Hypothesis& hypothesis : one.fit.hypotheses) hypothesis.held = false;
    best.push_back(others.empty() ? std::move(one) : judge(std::move(one.fit.hypotheses)));
  }
  return best;
}

Verdict Search::challenge(std::vector<Explanation> explanations) {
  constexpr int kMostRounds = 12;
  for (int round = 0; round < kMostRounds; ++round) {
    const Fit leader = explanations.front().fit;
    const bool leader_fits = explanations.front().fits;
    for (std::size_t k = 0; k < leader.hypotheses.size(); ++k) {
      Hypotheses fewer = leader.hypotheses;
      fewer.erase(fewer.begin() + static_cast<std::ptrdiff_t>(k));
      const double most_cost = leader.cost + kWidestMargin;
      if (least_cost(buses_of(fewer)) < most_cost) explanations.push_back(judge(std::move(fewer)));
      // A value for an unobservable impedance is no claim, so nothing in its place is a rival.
      if (leader_fits && leader.hypotheses[k].form->fills_gap) continue;
      const std::vector<Site> sites = sites_around(leader.hypotheses[k].form->site, grid_);
      std::ranges::move(replacements(leader.hypotheses, k, sites, most_cost),
                        std::back_inserter(explanations));
    }
    sort_by_cost(explanations);
    if (!(explanations.front().fit.cost < leader.cost - 0.5)) break;
  }
  Verdict verdict{explanations.front(), std::nullopt};
  const auto rival = std::ranges::find_if(explanations, [&](const Explanation& one) {
    return !std::ranges::includes(claims_of(one.fit.hypotheses, grid_),
                                  claims_of(verdict.best.fit.hypotheses, grid_));
  });
  if (rival != explanations.end()) verdict.rival = *rival;
  return verdict;
}

Explanation Search::refit(const Hypotheses& hypotheses) {
  Explanation best = judge(hypotheses);
  for (const Hypothesis& old : hypotheses) {
    // What its few values do not explain is its next step, and no other form.
    if (old.form->surprise == kKnownDevice) continue;
    const Hypotheses now = best.fit.hypotheses;
    const auto place = std::ranges::find(now, old.form, &Hypothesis::form);
    for (Explanation& other :
         replacements(now, place - now.begin(), {old.form->site}, best.fit.cost)) {
      if (other.fit.cost < best.fit.cost &&
          claims_of(other.fit.hypotheses, grid_) == claims_of(now, grid_)) {
        best = std::move(other);
      }
    }
  }
  return best;
}

}  // namespace gridid::track
