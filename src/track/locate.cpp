#include "track/locate.hpp"

#include <algorithm>
#include <deque>
#include <iterator>
#include <utility>
#include <vector>

#include "paper/paper_fit.hpp"
#include "track/suspects.hpp"

namespace gridid::track {
namespace {

constexpr std::size_t kMostLiveSuspects = 12;

/// Whether it consists of everyday switching, which leaves no reason to look further.
bool is_plain(const Finding& finding, bool with_taps = false) {
  return finding.fits && std::ranges::all_of(finding.fit.hypotheses, [&](const Hypothesis& one) {
           const Form& form = *one.form;
           return form.fills_gap || (with_taps && form.change.kind == ChangeKind::tap) ||
                  (form.surprise <= kUsual && form.change.action != ChangeAction::changed);
         });
}

}  // namespace

Outcome Finding::outcome(const Grid& before) const {
  if (fit.hypotheses.empty()) return outcome_of(before, sparse_change);
  Outcome made = outcome_of(base(before), fit);
  if (rehung) made.admittance_change += rehung->grid.admittance() - before.admittance();
  made.admittance_change.prune([](auto, auto, const auto& value) { return value != 0.0; });
  if (made.changes.empty()) made.changes = std::move(made.first_seen);
  return made;
}

Locator::Locator(const Grid& grid, const SensorNoise& noise, Stretch stretch, double& effort)
    : grid_(grid),
      noise_(noise),
      stretch_(std::move(stretch)),
      deviations_(noise.deviations(grid, stretch_.blind, stretch_.window.samples)),
      effort_(effort),
      search_(grid, deviations_, noise.volts(), stretch_.window, &effort) {}

Finding Locator::finding_of(const Explanation& explanation) {
  Finding finding{.fit = search_.polish(explanation), .cost = explanation.fit.cost};
  finding.fits = explanation.fits && !finding.fit.hypotheses.empty();
  finding.full_rank = finding.fit.full_rank;
  for (const Hypothesis& hypothesis : finding.fit.hypotheses) {
    finding.least_samples = std::max(finding.least_samples, hypothesis.form->least_samples);
  }
  return finding;
}

const BusSet& Locator::suspects() {
  if (!suspects_) suspects_ = find_suspects(grid_, search_.whitened(), kMostLiveSuspects);
  return *suspects_;
}

std::optional<Blame> Locator::by_sensors(const Habits& habits) {
  return blame_sensors(grid_, search_.whitened(), suspects(), habits);
}

template <class Explain>
Finding Locator::challenged(Explain explain, bool is_last_resort) {
  try {
    std::vector<Explanation> explanations = explain();
    if (explanations.empty() || !(explanations.front().fits || is_last_resort)) return {};
    const Verdict verdict = search_.challenge(std::move(explanations));
    Finding finding = finding_of(verdict.best);
    finding.margin = verdict.margin();
    if (!verdict.is_unique()) finding.close_rival = verdict.rival->fit;
    return finding;
  } catch (const OutOfEffort&) {
    return {};
  }
}

Finding Locator::by_one_hypothesis() {
  if (suspects().size() > 3) return {};
  return challenged([&] { return search_.explain_by_one(suspects()); });
}

Finding Locator::by_transfer() {
  if (suspects().size() > 6) return {};
  return challenged([&] { return search_.explain_by_transfer(suspects()); });
}

Finding Locator::by_any_number() {
  return challenged([&] { return search_.explain(suspects()); }, true);
}

Finding Locator::by_earlier(const Finding& earlier) {
  Locator same(earlier.base(grid_), noise_, stretch_, effort_);
  return same.challenged([&] { return std::vector{same.search_.refit(earlier.fit.hypotheses)}; });
}

Finding Locator::by_hypotheses(const Finding& earlier) {
  auto [certain, possible] = rehang_on_twins(grid_, deviations_, stretch_.window, suspects());
  constexpr std::ptrdiff_t kMostPossible = 4;
  std::vector<std::optional<Rehung>> grids{std::move(certain)};
  std::move(possible.begin(), possible.begin() + std::min(std::ssize(possible), kMostPossible),
            std::back_inserter(grids));

  Finding best;
  const auto consider = [&](Finding other, const std::optional<Rehung>& rehung) {
    if (!other.fits || (best.fits && other.cost >= best.cost)) return;
    best = std::move(other);
    best.rehung = rehung;
  };
  // The quick searches come first, or the thorough one would use up the effort.
  std::deque<Locator> corrected;
  std::vector<std::pair<Locator*, std::size_t>> failed;
  for (std::size_t k = 0; k < grids.size() && !is_plain(best); ++k) {
    Locator& locator =
        grids[k] ? corrected.emplace_back(grids[k]->grid, noise_, stretch_, effort_) : *this;
    Finding found = locator.by_one_hypothesis();
    if (!found.fits && !is_plain(best, true)) found = locator.by_transfer();
    if (!found.fits) failed.emplace_back(&locator, k);
    consider(std::move(found), grids[k]);
  }
  if (earlier.fits && !failed.empty() && !is_plain(best, true)) {
    Finding again = by_earlier(earlier);
    if (again.fits) failed.clear();
    consider(std::move(again), earlier.rehung);
  }
  for (const auto& [locator, k] : failed) {
    if (!is_plain(best, true)) consider(locator->by_any_number(), grids[k]);
  }
  return best;
}

bool Locator::is_one_switching() { return is_plain(by_one_hypothesis()); }

Finding Locator::by_refit(const Fit& earlier) {
  try {
    return finding_of(search_.refit(earlier.hypotheses));
  } catch (const OutOfEffort&) {
    return {};
  }
}

Matrix Locator::sparse_change(const NodeList& nodes, std::optional<double> lambda) const {
  const Window& window = stretch_.window;
  const Matrix errors = window.currents - grid_.admittance() * window.voltages;
  const Eigen::Index samples = errors.cols();
  const Eigen::Index count = std::min<Eigen::Index>(samples, 5);
  std::vector<recording::Fold> folds;
  for (Eigen::Index k = 0; k < count; ++k) {
    const auto share = Eigen::seq(k, samples - 1, count);
    folds.push_back({window.voltages(nodes, share).transpose(), errors(nodes, share).transpose()});
  }
  return paper::fit_admittance(folds,
                               {.penalty = paper::FitPenalty::adaptive_lasso, .lambda = lambda})
      .admittance;
}

Explanation Locator::judge_support(const NodeList& nodes, const Matrix& change) {
  // More entries than this are no sparse change, and would take long to fit.
  constexpr Eigen::Index kMostEntries = 200;
  if ((change.array() != 0.0).count() > kMostEntries)
    return {.fit = {.hypotheses = {}, .full_rank = false}};
  effort_ = std::max(effort_, 1.0);
  return search_.judge(free_entries(grid_, nodes, change));
}

Finding Locator::by_sparse_change(std::optional<double> lambda) {
  const NodeList nodes = grid_.nodes_of(suspects());
  if (nodes.empty()) return {};
  const Matrix change = sparse_change(nodes, lambda);
  const Explanation support = judge_support(nodes, change);
  return {.fits = support.fits && !support.fit.hypotheses.empty(),
          .full_rank = support.fit.full_rank,
          .sparse_change = spread_over(nodes, change, grid_.admittance().rows())};
}

Finding Locator::by_refitted_sparse_change() {
  const NodeList nodes = grid_.nodes_of(suspects());
  if (nodes.empty()) return {};
  const Explanation support = judge_support(nodes, sparse_change(nodes, std::nullopt));
  if (!support.fits) return {};
  Finding finding = finding_of(support);
  finding.sparse_change = outcome_of(grid_, std::exchange(finding.fit, {})).admittance_change;
  return finding;
}

}  // namespace gridid::track
