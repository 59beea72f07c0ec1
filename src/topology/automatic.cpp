#include "topology/automatic.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/constants.hpp"
#include "topology/local_search.hpp"
#include "topology/meshed_core.hpp"
#include "topology/observability.hpp"
#include "topology/ratio_fit.hpp"
#include "topology/refine.hpp"
#include "topology/summary.hpp"
#include "topology/validation.hpp"

namespace gridid::topology {
namespace {

/// A first guess, moved and fitted.
struct Candidate {
  Candidate(const screen::ScreenedRecording& screened, const IdentifyOptions& options, int threads,
            const RegionFitter& fitter)
      : guess(guess_from_phasors(screened.data, options, threads)) {
    estimate::Problem& problem = guess.problem;
    // Errors that drift do not average out, so they count as that much more noise.
    for (estimate::Batch& batch : problem.batches)
      batch.window.samples *= screened.findings.persistence;
    // An unmeasured load forces branches too, and the fit has to find that first.
    if (!problem.may_lack_loads) rebuild_meshed_core(problem, guess.flows, guess.source);
    slide_branches(problem, guess.flows, kSureTap, threads);
    guess.flows.clear();
    verdict = fit_by_regions(problem, guess.source, threads, options.progress, fitter);
    allow_for_further_places(problem.network);
  }

  [[nodiscard]] Index junctions() const {
    return std::ranges::count(guess.problem.network.buses, true, &network::Bus::is_inferred);
  }

  /// The variance that it leaves of a voltage, in per unit.
  [[nodiscard]] double variance() const {
    const double left = std::max(verdict.dispersion, guess.problem.least_dispersion) *
                        std::pow(typical_noise(guess.problem), 2);
    return std::isfinite(left) ? left : base::kInfinite;
  }

  /// By far, or with fewer branches and about as well.
  [[nodiscard]] bool explains_better_than(const Candidate& other) const {
    constexpr double kByFar = 4;
    // What the impedances of one branch gain by chance, and the odds against it.
    constexpr double kWorthOfBranch = 20;
    const estimate::Problem& problem = guess.problem;
    const auto saved = static_cast<double>(std::ssize(other.guess.problem.network.elements) -
                                           std::ssize(problem.network.elements));
    const double lost =
        (variance() / other.variance() - 1) * problem.equations() * problem.samples();
    return kByFar * variance() < other.variance() || (saved > 0 && lost < kWorthOfBranch * saved);
  }

  Guess guess;
  Verdict verdict;
};

/// Small loops pass for junctions, so a few of those have to stand against a guess without any.
Candidate best_candidate(const screen::ScreenedRecording& screened, IdentifyOptions options,
                         int threads, const RegionFitter& fitter) {
  constexpr Index kFewJunctions = 4;
  Candidate first(screened, options, threads, fitter);
  if (first.junctions() == 0 || first.junctions() > kFewJunctions) return first;
  options.hidden_buses = false;
  Candidate second(screened, options, threads, fitter);
  return std::move(second.explains_better_than(first) ? second : first);
}

}  // namespace

Identification identify_automatically(const screen::ScreenedRecording& screened,
                                      const IdentifyOptions& options, int threads,
                                      const RegionFitter& fitter) {
  const recording::CompressedRecording& data = screened.data;
  require_samples(data);
  const auto [guess, verdict] = best_candidate(screened, options, threads, fitter);
  require_losses(guess, verdict);

  Assembly assembly = assemble(guess);
  IdentifySummary summary;
  const std::vector<std::string> active = require_passive(assembly.model);
  summary.notices = require_explained(assembly, verdict);
  std::ranges::copy(active, std::back_inserter(summary.notices));
  std::ranges::copy(guess.notices, std::back_inserter(summary.notices));
  summary.residual = prediction_error(assembly, guess, verdict, data);
  summary.samples = data.samples;
  summary.skipped_samples = data.skipped_samples;
  summary.rank = voltage_rank(data, guess.noise);
  describe(summary, assembly, guess, verdict);
  return {std::move(assembly.model), std::move(summary), options};
}

}  // namespace gridid::topology
