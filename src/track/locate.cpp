#include "track/locate.hpp"

#include <algorithm>
#include <numeric>

#include "identify/paper_fit.hpp"
#include "track/suspects.hpp"

namespace gridid {
namespace {

constexpr std::size_t kMostSuspects = 12;

}  // namespace

Locator::Locator(const Grid& grid, const SensorNoise& noise, const Blind& blind,
                 const Window& window)
    : grid_(grid),
      window_(window),
      deviations_(noise.deviations(grid, blind)),
      search_(grid, deviations_, noise.volts(), window) {}

Finding Locator::finding_of(const Explanation& explanation) {
  const Fit polished = search_.polish(explanation);
  Finding finding{.outcome = outcome_of(grid_, polished),
                  .fit = polished,
                  .fits = explanation.fits && !polished.hypotheses.empty(),
                  .full_rank = polished.full_rank};
  for (const Hypothesis& hypothesis : polished.hypotheses) {
    finding.least_samples = std::max(finding.least_samples, hypothesis.form->least_samples);
  }
  return finding;
}

BusSet Locator::suspects() const {
  return find_suspects(grid_, deviations_, window_, kMostSuspects);
}

Finding Locator::by_hypotheses() {
  const Verdict verdict = search_.challenge(search_.explain(suspects()));
  Finding finding = finding_of(verdict.best);
  finding.margin = verdict.margin();
  if (!verdict.is_unique()) finding.close_rival = outcome_of(grid_, verdict.rival->fit).changes;
  return finding;
}

Finding Locator::by_refit(const Fit& earlier) {
  return finding_of(search_.refit(earlier.hypotheses));
}

Matrix Locator::sparse_change(const NodeList& nodes, std::optional<double> lambda) const {
  const Matrix errors = window_.currents - grid_.admittance() * window_.voltages;
  const Eigen::Index samples = errors.cols();
  const Eigen::Index count = std::min<Eigen::Index>(samples, 5);
  std::vector<Fold> folds;
  for (Eigen::Index k = 0; k < count; ++k) {
    const auto share = Eigen::seq(k, samples - 1, count);
    folds.push_back({window_.voltages(nodes, share).transpose(), errors(nodes, share).transpose()});
  }
  return fit_admittance(folds, {.penalty = FitPenalty::adaptive_lasso, .lambda = lambda})
      .admittance;
}

Explanation Locator::judge_support(const NodeList& nodes, const Matrix& change) {
  // More entries than this are no sparse change, and would take long to fit.
  constexpr Eigen::Index kMostEntries = 200;
  if ((change.array() != 0.0).count() > kMostEntries)
    return {.fit = {.hypotheses = {}, .full_rank = false}};
  return search_.judge(free_entries(grid_, nodes, change));
}

Finding Locator::by_sparse_change(std::optional<double> lambda) {
  NodeList nodes(grid_.model().nodes.size());
  std::iota(nodes.begin(), nodes.end(), 0);
  const Matrix change = sparse_change(nodes, lambda);
  const Explanation support = judge_support(nodes, change);
  return {.outcome = outcome_of(grid_, SparseMatrix(change.sparseView())),
          .fits = support.fits && !support.fit.hypotheses.empty(),
          .full_rank = support.fit.full_rank};
}

Finding Locator::by_sparse_change_among_suspects() {
  const NodeList nodes = grid_.nodes_of(suspects());
  if (nodes.empty()) return {.outcome = outcome_of(grid_, Fit{})};
  const Explanation support = judge_support(nodes, sparse_change(nodes, std::nullopt));
  if (!support.fits) return {.outcome = outcome_of(grid_, Fit{})};
  Finding finding = finding_of(support);
  finding.outcome = outcome_of(grid_, finding.outcome.admittance_change);
  // An opened branch has a hypothesis of its own, and that did not fit.
  for (Change& change : finding.outcome.changes) {
    if (change.action == ChangeAction::opened) change.action = ChangeAction::changed;
  }
  finding.fit = {};
  return finding;
}

}  // namespace gridid
