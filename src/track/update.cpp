#include "gridid/update.hpp"

#include <fmt/format.h>
#include <omp.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "gridid/error.hpp"
#include "identify/paper_fit.hpp"
#include "recording/compressed.hpp"
#include "solvers/blas.hpp"
#include "track/alignment.hpp"
#include "track/noise.hpp"
#include "track/outcome.hpp"
#include "track/search.hpp"
#include "track/suspects.hpp"

namespace gridid {
namespace {

constexpr std::size_t kMostSuspects = 30;

/// A recording in the order of the old model's nodes, and its noise as far as it is known.
struct Evidence {
  Evidence(const CompressedRecording& data, const NodeList& places)
      : window{data.voltages(Eigen::all, places).transpose(),
               data.currents(Eigen::all, places).transpose(), static_cast<double>(data.samples)},
        noise(std::ssize(places)),
        none(std::ssize(places)),
        summary{.samples = data.samples, .skipped_samples = data.skipped_samples} {
    const double to_rms = 1 / std::sqrt(window.samples);
    noise.see(window.voltages.rowwise().norm() * to_rms, window.currents.rowwise().norm() * to_rms);
  }

  /// Call it once the noise has been learned with the outcome's grid.
  Update conclude(Outcome outcome) {
    summary.noise = noise.level();
    // An error that averages out passes for noise, but stays at a few buses.
    Deviations generous = noise.deviations(outcome.grid, none);
    generous.voltage *= 1.5;
    generous.current *= 1.5;
    constexpr std::size_t kMostNamed = 4;
    const BusSet misfits = find_suspects(outcome.grid, generous, window, kMostNamed);
    summary.explained = misfits.empty() && !noise.leaves_bias(outcome.grid, window, none, 1.5);
    if (!misfits.empty()) {
      summary.notices.push_back("the model fits worst at " + outcome.grid.names_of(misfits));
    }
    if (summary.skipped_samples > 0) {
      summary.notices.push_back(
          fmt::format("{} samples with a missing value were skipped", summary.skipped_samples));
    }
    std::ranges::move(outcome.first_seen, std::back_inserter(outcome.changes));
    return {outcome.grid.model(), std::move(outcome.changes), summary, {}};
  }

  Window window;
  SensorNoise noise;
  Blind none;
  UpdateSummary summary;
};

/// What is still wrong with the model passes for noise at first, and hides all smaller errors. So
/// each pass searches afresh from the old model, with the noise that the pass before it left.
Update correct_elements(const Grid& old, Evidence evidence, const Progress& progress) {
  constexpr int kMostPasses = 10;
  Outcome outcome = outcome_of(old, Fit{});
  std::optional<Outcome> rival;
  evidence.noise.learn(old, evidence.window, evidence.none);
  for (int pass = 0; pass < kMostPasses; ++pass) {
    if (progress) progress("searching", 1 - std::ldexp(1.0, -pass));
    const Deviations assumed = evidence.noise.deviations(old, evidence.none);
    Search search(old, assumed, evidence.noise.volts(), evidence.window);
    const Verdict verdict = search.challenge(
        search.explain(find_suspects(old, assumed, evidence.window, kMostSuspects)));
    const std::vector<Change> before = outcome.changes;
    outcome = outcome_of(old, search.polish(verdict.best));
    rival.reset();
    if (!verdict.is_unique()) rival = outcome_of(old, verdict.rival->fit);
    evidence.noise.learn(outcome.grid, evidence.window, evidence.none);
    const Deviations found = evidence.noise.deviations(old, evidence.none);
    const bool as_assumed = (found.voltage.array() > 0.8 * assumed.voltage.array()).all() &&
                            (found.current.array() > 0.5 * assumed.current.array()).all();
    if (as_assumed && (outcome.changes == before || verdict.best.fits)) break;
  }
  if (rival) {
    evidence.summary.notices.push_back(
        fmt::format("the recording cannot tell these changes from: {}", in_words(rival->changes)));
  }
  return evidence.conclude(std::move(outcome));
}

Update regress_change(const Grid& old, const FoldedRecording& data, const NodeList& places,
                      Evidence evidence, const FitOptions& options) {
  std::vector<Fold> unexplained;
  for (const Fold& fold : data.folds) {
    const Matrix voltages = fold.voltages(Eigen::all, places);
    unexplained.push_back(
        {voltages, fold.currents(Eigen::all, places) - voltages * old.admittance()});
  }
  const AdmittanceFit change = fit_admittance(unexplained, options);
  evidence.summary.lambda = change.lambda;
  evidence.summary.notices = change.notices;
  Outcome outcome = outcome_of(old, SparseMatrix(change.admittance.sparseView()));
  evidence.noise.learn(outcome.grid, evidence.window, evidence.none);
  return evidence.conclude(std::move(outcome));
}

Update estimate(const Recording& recording, const Model& outdated, const UpdateOptions& options,
                int threads) {
  const NodeList places = places_in_recording(outdated, recording);
  const bool regress = options.method != UpdateMethod::automatic;
  const FoldedRecording data =
      regress ? compress_in_folds(recording, threads, options.progress)
              : FoldedRecording{compress(recording, threads, options.progress), {}};
  Evidence evidence(data.whole, places);
  // With fewer, a wrong element cannot be told from noise.
  constexpr std::size_t kNeeded = 8;
  if (data.whole.samples < kNeeded) {
    throw TooFewSamplesError(
        fmt::format("{}: too few samples: it has {} without a gap, and at least {} are needed; "
                    "record for longer",
                    recording.name(), data.whole.samples, kNeeded),
        kNeeded);
  }
  const Grid old(with_source(outdated, evidence.window));
  if (!regress) return correct_elements(old, std::move(evidence), options.progress);
  return regress_change(
      old, data, places, std::move(evidence),
      {.penalty = options.method == UpdateMethod::ridge ? FitPenalty::ridge : FitPenalty::lasso,
       .lambda = options.lambda,
       .threads = threads,
       .progress = options.progress});
}

}  // namespace

Update update(const Recording& recording, const Model& outdated, const UpdateOptions& options) {
  const int threads = options.threads.value_or(omp_get_max_threads());
  if (threads < 1) throw InputError(fmt::format("threads is {}; give 1 or more", threads));
  if (options.lambda && (options.method == UpdateMethod::automatic ||
                         !(*options.lambda > 0 && std::isfinite(*options.lambda)))) {
    throw InputError("lambda must be a positive number, and goes only with ridge and sparse");
  }
  check_model(outdated);
  const SerialBlas serial;
  Update found = estimate(recording, outdated, options, threads);
  found.options = options;
  found.options.progress = nullptr;
  return found;
}

std::string Update::brief() const {
  constexpr std::size_t kMostShown = 20;
  std::string text = fmt::format("samples    {}\nchanges    {}", summary.samples, changes.size());
  for (std::size_t k = 0; k < changes.size() && changes.size() <= kMostShown; ++k) {
    text += "\n           " + in_words({changes[k]});
  }
  if (summary.lambda) text += fmt::format("\nlambda     {:.3g}", *summary.lambda);
  if (summary.explained) {
    text += fmt::format("\nfit        only noise is left, {:.1e} per unit", summary.noise);
  } else {
    text +=
        "\nwarning    these changes do not explain the recording, so some may be wrong. Check the "
        "sensors, and that the grid did not change meanwhile, or run identify";
  }
  for (const std::string& notice : summary.notices) text += "\nnote       " + notice;
  return text;
}

}  // namespace gridid
