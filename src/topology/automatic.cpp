#include "topology/automatic.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "base/constants.hpp"
#include "estimate/fit.hpp"
#include "estimate/readings.hpp"
#include "gridid/error.hpp"
#include "topology/further_places.hpp"
#include "topology/local_search.hpp"
#include "topology/meshed_core.hpp"
#include "topology/observability.hpp"
#include "topology/operations.hpp"
#include "topology/ratio_fit.hpp"
#include "topology/refine.hpp"
#include "topology/summary.hpp"
#include "topology/validation.hpp"

namespace gridid::topology {
namespace {

/// A first guess, moved and fitted.
struct Candidate {
  Candidate(const screen::ScreenedRecording& screened, const IdentifyOptions& options, int threads)
      : guess(guess_from_phasors(screened.data, options, threads)) {
    // Errors that drift do not average out, so they count as that much more noise.
    for (estimate::Batch& batch : guess.problem.batches)
      batch.window.samples *= screened.findings.persistence;
  }

  [[nodiscard]] bool is_forced() const {
    return std::ranges::any_of(guess.problem.network.elements, &network::Element::is_forced);
  }

  void close_loops() {
    // An unmeasured load forces branches too, and the fit has to find that first.
    if (!guess.problem.may_lack_loads)
      rebuild_meshed_core(guess.problem, guess.flows, guess.source);
  }

  void fit(int threads, const Progress& progress, const RegionFitter& fitter) {
    slide_branches(guess.problem, guess.flows, kSureTap, threads);
    if (gather_regulators(guess.problem.network, guess.flows))
      slide_branches(guess.problem, guess.flows, kSureTap, threads);
    guess.flows.clear();
    verdict = fit_by_regions(guess.problem, guess.source, threads, progress, fitter);
    allow_for_further_places(guess.problem, guess.source);
  }

  [[nodiscard]] Index branches() const { return std::ssize(guess.problem.network.elements); }

  [[nodiscard]] Index junctions() const {
    return std::ranges::count(guess.problem.network.buses, true, &network::Bus::is_inferred);
  }

  [[nodiscard]] bool is_doubted() const {
    return verdict.dispersion > 2 &&
           std::ranges::any_of(verdict.doubts, [](double doubt) { return doubt > 0; });
  }

  /// The variance that it leaves of a voltage, in per unit.
  [[nodiscard]] double variance() const {
    const double left = std::max(verdict.dispersion, guess.problem.least_dispersion) *
                        std::pow(typical_noise(guess.problem), 2);
    return std::isfinite(left) ? left : base::kInfinite;
  }

  /// Whether the `other` is exact, and a fit of this one as it stands is not even near. A wrong
  /// grid is never exact by chance, so then no search is worth its time.
  [[nodiscard]] bool is_hopeless_beside(const Candidate& other) const {
    constexpr double kFarOff = 1e-5;  // per unit
    if (std::sqrt(other.variance()) > kLeastSensorNoise) return false;
    estimate::Problem problem = guess.problem;
    const double left = estimate::fit(problem, {.most_rounds = 2, .is_trial = true}).dispersion;
    return std::sqrt(left) * typical_noise(problem) > kFarOff;
  }

  /// By far, or with fewer branches and about as well.
  [[nodiscard]] bool explains_better_than(const Candidate& other) const {
    constexpr double kByFar = 4;
    // What the impedances of one branch gain by chance, and the odds against it.
    constexpr double kWorthOfBranch = 20;
    const estimate::Problem& problem = guess.problem;
    const auto saved = static_cast<double>(other.branches() - branches());
    const double lost =
        (variance() / other.variance() - 1) * problem.equations() * problem.samples();
    return kByFar * variance() < other.variance() || (saved > 0 && lost < kWorthOfBranch * saved);
  }

  Guess guess;
  Verdict verdict;
};

/// A junction of three branches and a triangle fit alike, and only the rest of the grid tells which
/// is usual there. Each further junction triples the odds of one, and each loop divides them.
void allow_for_triangles(network::Network& network, Index junctions) {
  const Index loops = std::ssize(network.elements) + 1 - std::ssize(network.buses);
  const double against = std::pow(3.0, 1 + std::max<Index>(loops, 0) - junctions);
  for (network::Element& element : network.elements) {
    if (network.buses[element.from].is_inferred || network.buses[element.to].is_inferred)
      element.confidence /= 1 + against;
  }
}

/// Small loops pass for junctions, so a few of those have to stand against a guess without any.
Candidate best_candidate(const screen::ScreenedRecording& screened, IdentifyOptions options,
                         int threads, const RegionFitter& fitter) {
  constexpr Index kFewJunctions = 4;
  const auto fitted = [&](Candidate& one) -> Candidate& {
    one.fit(threads, options.progress, fitter);
    return one;
  };
  Candidate first(screened, options, threads);
  const bool is_meshed = first.is_forced() && !first.guess.problem.may_lack_loads;
  if (first.junctions() == 0 || !is_meshed) {
    first.close_loops();
    fitted(first);
    if (first.junctions() == 0 || (first.junctions() > kFewJunctions && !first.is_doubted()))
      return first;
  }
  options.hidden_buses = false;
  std::optional<Candidate> second;
  try {
    second.emplace(screened, options, threads).close_loops();
    const bool may_win = is_meshed || first.is_doubted() || second->branches() < first.branches();
    if (!may_win || (!is_meshed && second->is_hopeless_beside(first))) return first;
    if (!fitted(*second).is_doubted() && is_meshed) return std::move(*second);
  } catch (const UnidentifiableError&) {
    // Without the junctions no grid fits at all, which settles it.
    second.reset();
  }
  if (is_meshed) {
    first.close_loops();
    fitted(first);
  }
  return std::move(second && second->explains_better_than(first) ? *second : first);
}

/// Lists the operations, and takes the model from the mean positions to the last.
void operate(Identification& found, Guess guess, const screen::Findings& findings) {
  Operated operated = place_gears(guess.problem, findings, guess.places);
  std::ranges::move(operated.notices, std::back_inserter(found.summary.notices));
  if (operated.operations.empty()) return;
  found.operations = std::move(operated.operations);
  guess.problem.network = std::move(operated.last);
  const Model last = assemble(guess).model;
  found.model.admittance = last.admittance;
  for (std::size_t k = 0; k < last.branches.size(); ++k) {
    Branch& branch = found.model.branches[k];
    branch.ratio = last.branches[k].ratio;
    branch.shift_deg = last.branches[k].shift_deg;
    branch.phase_ratios = last.branches[k].phase_ratios;
    const auto is_its_tap = [&](const Operation& one) {
      return one.kind == OperationKind::tap &&
             std::minmax(one.from, one.to) == std::minmax(branch.from, branch.to);
    };
    if (branch.kind != BranchKind::transformer && std::ranges::any_of(found.operations, is_its_tap))
      branch.kind = BranchKind::regulator;
  }
}

}  // namespace

Identification identify_automatically(const screen::ScreenedRecording& screened,
                                      const IdentifyOptions& options, int threads,
                                      const RegionFitter& fitter) {
  const recording::CompressedRecording& data = screened.data;
  require_samples(data);
  Candidate best = best_candidate(screened, options, threads, fitter);
  allow_for_triangles(best.guess.problem.network, best.junctions());
  auto& [guess, verdict] = best;
  require_losses(guess, verdict);

  Assembly assembly = assemble(guess);
  IdentifySummary summary;
  const std::vector<std::string> active = require_passive(assembly.model);
  summary.notices = require_explained(assembly, verdict);
  std::ranges::copy(active, std::back_inserter(summary.notices));
  std::ranges::copy(guess.notices, std::back_inserter(summary.notices));
  summary.residual = prediction_error(assembly, guess, verdict, data);
  summary.samples = data.samples + screened.findings.joined_samples;
  summary.skipped_samples = data.skipped_samples;
  summary.rank = voltage_rank(data, guess.noise);
  describe(summary, assembly, guess, verdict);
  Identification found{std::move(assembly.model), std::move(summary), options};
  operate(found, std::move(guess), screened.findings);
  return found;
}

}  // namespace gridid::topology
