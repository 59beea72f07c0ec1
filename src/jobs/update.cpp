#include "gridid/update.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "base/names.hpp"
#include "estimate/residuals.hpp"
#include "gridid/error.hpp"
#include "jobs/on_behalf.hpp"
#include "jobs/update.hpp"
#include "linalg/tiles.hpp"
#include "network/difference.hpp"
#include "paper/paper_fit.hpp"
#include "screen/screen.hpp"
#include "topology/relation.hpp"
#include "track/alignment.hpp"
#include "track/evidence.hpp"
#include "track/model_operations.hpp"
#include "track/open_switches.hpp"
#include "track/outcome.hpp"
#include "track/search.hpp"
#include "track/suspects.hpp"
#include "track/twins.hpp"

namespace gridid::jobs {
namespace {

constexpr std::size_t kMostSuspects = 30;
constexpr double kMostEffort = 5e10;  // about two minutes

/// Returns the buses that are out of balance, whose errors are then not taken for noise.
track::BusSet learn_without_suspects(track::Evidence& evidence, const track::Grid& grid) {
  constexpr int kMostPasses = 6;
  track::BusSet suspects;
  for (int pass = 0; pass < kMostPasses; ++pass) {
    const track::View view = evidence.whole(grid);
    track::BusSet found =
        track::find_suspects(grid, {grid, view.deviations, view.window}, kMostSuspects);
    if (found == suspects) break;
    suspects = std::move(found);
    evidence.learn(grid, suspects);
  }
  return suspects;
}

/// Searches for what is wrong with a grid, and keeps what there is to say about that.
class Corrector {
 public:
  Corrector(track::Evidence& evidence, double& effort) : evidence_(evidence), effort_(effort) {}

  /// What is wrong with the model passes for noise at first, and hides all smaller errors. So each
  /// pass searches afresh from the old model, with the noise that the pass before it left.
  track::Outcome correct(track::Grid old, const Progress& progress) {
    constexpr int kMostPasses = 4;
    track::Outcome outcome = track::outcome_of(old, track::Fit{});
    evidence_.learn(old);
    for (int pass = 0; pass < kMostPasses && effort_ > 0; ++pass) {
      if (progress) progress("searching", 1 - std::ldexp(1.0, -pass));
      learn_without_suspects(evidence_, old);
      const track::View view = evidence_.whole(old);
      const std::vector<Change> before = outcome.changes;
      doubts_.clear();
      if (std::optional<track::Outcome> found = search(old, view)) outcome = std::move(*found);
      evidence_.learn(outcome.grid);
      const track::Deviations left = evidence_.deviations(old);
      const bool as_assumed =
          (left.voltage.array() > 0.8 * view.deviations.voltage.array()).all() &&
          (left.current.array() > 0.5 * view.deviations.current.array()).all();
      if (outcome.changes == before || (as_assumed && fits_)) break;
    }
    return outcome;
  }

  /// Switches, taps and capacitors show in the mean, and impedances in what varies.
  track::Outcome correct_despite_gains(track::Grid old, const Progress& progress) {
    if (progress) progress("searching", 0);
    track::Outcome first =
        search(old, evidence_.mean(old)).value_or(track::outcome_of(old, track::Fit{}));
    evidence_.learn(first.grid);
    if (progress) progress("searching", 0.5);
    std::optional<track::Outcome> second = search(first.grid, evidence_.varying(first.grid));
    if (!second || (second->changes.empty() && second->first_seen.empty())) return first;
    std::erase_if(second->changes, [&](const Change& later) {
      return std::ranges::any_of(first.changes, [&](const Change& one) {
        return std::minmax(one.from, one.to) == std::minmax(later.from, later.to);
      });
    });
    second->changes.insert(second->changes.begin(), first.changes.begin(), first.changes.end());
    evidence_.learn(second->grid);
    return std::move(*second);
  }

  [[nodiscard]] const std::vector<std::string>& doubts() const { return doubts_; }

 private:
  /// It may move branches of `old` to the other end of a switch. Empty if it takes too long.
  std::optional<track::Outcome> search(track::Grid& old, const track::View& view) {
    const auto& [window, deviations] = view;
    track::BusSet suspects = track::find_suspects(old, {old, deviations, window}, kMostSuspects);
    if (std::optional<track::Rehung> rehung =
            track::rehang_on_twins(old, deviations, window, suspects).certain) {
      old = std::move(rehung->grid);
      evidence_.summary.notices.push_back(rehung->remark);
      suspects = track::find_suspects(old, {old, deviations, window}, kMostSuspects);
    }
    try {
      track::Search search(old, deviations, evidence_.volts(), window, &effort_);
      const track::Verdict verdict = search.challenge(search.explain(suspects));
      fits_ = verdict.best.fits;
      if (!verdict.is_unique()) {
        doubts_.push_back("the recording cannot tell these changes from: " +
                          base::in_words(track::outcome_of(old, verdict.rival->fit).changes));
      }
      return track::outcome_of(old, search.polish(verdict.best));
    } catch (const track::OutOfEffort&) {
      doubts_.emplace_back("the search was given up, as too much is wrong");
      return std::nullopt;
    }
  }

  track::Evidence& evidence_;
  double& effort_;
  bool fits_ = false;
  std::vector<std::string> doubts_;
};

/// Where ΔY may lie. A lasso that is left to choose keeps to the buses that are out of balance, as
/// collinear voltages would give it thousands of tiny entries elsewhere. Empty if there are none.
NodeList nodes_to_regress(const track::Grid& old, track::Evidence& evidence,
                          const paper::FitOptions& options) {
  if (options.penalty == paper::FitPenalty::lasso && !options.lambda) {
    evidence.learn(old);
    const track::BusSet suspects = learn_without_suspects(evidence, old);
    if (suspects.size() < kMostSuspects) return old.nodes_of(suspects);
  }
  NodeList all(old.admittance().rows());
  std::iota(all.begin(), all.end(), 0);
  return all;
}

Update regress_change(const track::Grid& old, const recording::FoldedRecording& data,
                      const NodeList& places, track::Evidence evidence,
                      const paper::FitOptions& options) {
  const NodeList nodes = nodes_to_regress(old, evidence, options);
  if (nodes.empty()) return evidence.conclude(track::outcome_of(old, track::Fit{}));
  std::vector<recording::Fold> unexplained;
  for (const recording::Fold& fold : data.folds) {
    const Matrix voltages = fold.voltages(Eigen::all, places);
    const Matrix errors = fold.currents(Eigen::all, places) - voltages * old.admittance();
    unexplained.push_back({voltages(Eigen::all, nodes), errors(Eigen::all, nodes)});
  }
  const paper::AdmittanceFit change = paper::fit_admittance(unexplained, options);
  evidence.summary.lambda = change.lambda;
  std::ranges::copy(change.notices, std::back_inserter(evidence.summary.notices));
  track::Outcome outcome =
      track::outcome_of(old, track::spread_over(nodes, change.admittance, old.admittance().rows()));
  evidence.learn(outcome.grid);
  return evidence.conclude(std::move(outcome));
}

Update as_in_paper(const Recording& recording, const Model& outdated, const UpdateOptions& options,
                   int threads) {
  const NodeList places = track::places_in_recording(outdated, recording);
  const Mask hidden = track::hidden_nodes(recording, places);
  if (hidden.any()) {
    throw InputError(fmt::format(
        "{}: the paper's methods need every node, and some are {}. Use the default method",
        recording.name(), track::remark_on(hidden, outdated)));
  }
  const recording::FoldedRecording data =
      recording::compress_in_folds(recording, threads, options.progress);
  track::Evidence evidence(data.whole, places, {});
  evidence.summary.notices = recording.notices();
  const track::Grid old = evidence.begin_with(outdated, hidden);
  return regress_change(
      old, data, places, std::move(evidence),
      {.penalty = options.method == UpdateMethod::ridge ? paper::FitPenalty::ridge
                                                        : paper::FitPenalty::lasso,
       .lambda = options.lambda,
       .threads = threads,
       .progress = options.progress});
}

/// Where taps moved, their steps and the impedance trade off a little, so no other cause is
/// claimed.
void name_taps(Update& found) {
  for (Change& change : found.changes) {
    const auto is_its_tap = [&](const Operation& one) {
      return std::minmax(one.from, one.to) == std::minmax(change.from, change.to);
    };
    if (change.action == ChangeAction::changed && change.kind == ChangeKind::transformer &&
        std::ranges::any_of(found.operations, is_its_tap))
      change.kind = ChangeKind::tap;
  }
}

}  // namespace

Update update_within(double& effort, const Recording& recording, const Model& outdated,
                     const Progress& progress, int threads) {
  const NodeList places = track::places_in_recording(outdated, recording);
  const Mask hidden = track::hidden_nodes(recording, places);
  if (track::has_few_sensors(outdated, hidden, track::metered_nodes(recording, places))) {
    const auto [voltages, currents] = track::samples_by_node(recording, places);
    return on_behalf_of(recording.name(), [&, &v = voltages, &i = currents] {
      return track::find_open_switches(outdated, hidden, v, i);
    });
  }
  const screen::ScreenedRecording screened =
      screen::screen(recording, threads, progress, std::nullopt, screen::Rest::at_last);
  // With fewer, a wrong element cannot be told from noise.
  constexpr std::size_t kNeeded = 8;
  if (screened.data.samples < kNeeded) {
    throw TooFewSamplesError(
        fmt::format("{}: too few samples: it has {} without a gap, and at least {} are needed; "
                    "record for longer",
                    recording.name(), screened.data.samples, kNeeded),
        kNeeded);
  }
  track::Evidence evidence(
      screened.data, places,
      track::unmetered_nodes(screened.data.nodes, screened.data.unmetered, places));
  evidence.summary.notices = screened.findings.notices;
  track::Grid old = evidence.begin_with(outdated, hidden);
  if (old.hidden().any())
    evidence.summary.notices.push_back(track::remark_on(old.hidden(), outdated));
  evidence.look_for_gains(old);
  Corrector corrector(evidence, effort);
  track::Outcome outcome = evidence.has_gains()
                               ? corrector.correct_despite_gains(std::move(old), progress)
                               : corrector.correct(std::move(old), progress);
  std::ranges::copy(corrector.doubts(), std::back_inserter(evidence.summary.notices));
  Update found = evidence.conclude(std::move(outcome));
  screen::add_findings(screened.findings, found.model.sensors);
  if (!screened.findings.gears.empty()) {
    found.operations = track::operations_in(found.model, screened.findings, places,
                                            std::max(found.summary.noise, topology::kTraceOfShunts))
                           .operations;
    name_taps(found);
  }
  found.residuals =
      estimate::residuals_of(found.model, screened.excerpt, recording.source().layout(), places);
  return found;
}

}  // namespace gridid::jobs

namespace gridid {

Update update(const Recording& recording, const Model& outdated, const UpdateOptions& options) {
  const linalg::Threads threads(options.threads);
  if (options.lambda && (options.method == UpdateMethod::automatic ||
                         !(*options.lambda > 0 && std::isfinite(*options.lambda)))) {
    throw InputError("lambda must be a positive number, and goes only with ridge and sparse");
  }
  track::check_model(outdated);
  const Recording chosen = recording.between(options.from, options.to);
  double effort = jobs::kMostEffort;
  Update found =
      options.method == UpdateMethod::automatic
          ? jobs::update_within(effort, chosen, outdated, options.progress, threads.count())
          : jobs::as_in_paper(chosen, outdated, options, threads.count());
  found.model.circuit.clear();
  found.admittance_change = network::difference(found.model, outdated);
  found.options = options;
  found.options.progress = nullptr;
  return found;
}

std::string Update::brief() const {
  constexpr std::size_t kMostShown = 20;
  std::string text = fmt::format("samples    {}\nchanges    {}", summary.samples, changes.size());
  for (std::size_t k = 0; k < changes.size() && changes.size() <= kMostShown; ++k) {
    text += "\n           " + base::in_words({changes[k]});
  }
  if (summary.lambda) text += fmt::format("\nlambda     {:.3g}", *summary.lambda);
  if (summary.explained) {
    text += fmt::format("\nfit        only noise is left, {:.1e} per unit", summary.noise);
  } else {
    text +=
        "\nwarning    these changes do not explain the recording, so some may be wrong. Check the "
        "sensors, or run identify";
  }
  for (const std::string& notice : summary.notices) text += "\nnote       " + notice;
  return text;
}

}  // namespace gridid
