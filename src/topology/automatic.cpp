#include "topology/automatic.hpp"

#include <algorithm>
#include <exception>
#include <iterator>
#include <optional>
#include <utility>

#include "gridid/error.hpp"
#include "recording/buses.hpp"
#include "recording/leading_rows.hpp"
#include "topology/assemble.hpp"
#include "topology/hidden_buses.hpp"
#include "topology/local_search.hpp"
#include "topology/observability.hpp"
#include "topology/peeling.hpp"
#include "topology/sensor_noise.hpp"
#include "topology/summary.hpp"
#include "topology/validation.hpp"

namespace gridid::topology {
namespace {

/// What may be missing from the recording.
struct Lacks {
  bool junctions = true;
  bool a_current = false;
};

struct Task {
  const recording::CompressedRecording& data;
  std::optional<recording::CompressedRecording> leading;  ///< its rows, if it has very many loads
  double persistence;
  const IdentifyOptions& options;
  int threads;
  const RegionFitter& fitter;
};

/// A current that carries no power comes from a wrong ratio, and is no load.
void require_real_load(const Network& network, const recording::Bus& source) {
  if (std::abs(network.unbalanced_watts) < 1e-5 * std::abs(source.watts()))
    throw BadFitError("no grid fits it: its currents do not balance", 1);
}

/// One run of the estimator, and what it leaves in doubt.
class Attempt {
 public:
  Attempt(const Task& task, Lacks lacks) {
    std::vector<recording::Bus> buses =
        recording::group_into_buses(task.leading ? *task.leading : task.data);
    try {
      found_ = run(task, lacks, buses);
    } catch (const BadFitError&) {
      refusal_ = std::current_exception();
    }
    has_junctions_ = std::ranges::any_of(buses, &recording::Bus::is_inferred);
  }

  [[nodiscard]] bool has_junctions() const { return has_junctions_; }
  [[nodiscard]] bool is_refused() const { return !found_; }
  [[nodiscard]] double dispersion() const { return dispersion_; }
  [[nodiscard]] bool ends_at_source() const { return ends_at_source_; }
  /// What is left of the root's current, as a share of it.
  [[nodiscard]] double imbalance() const { return imbalance_; }
  /// Whether the currents balance far worse than the voltages' noise would suggest.
  [[nodiscard]] bool is_unbalanced() const { return is_unbalanced_; }

  Identification result() && {
    if (!found_) std::rethrow_exception(refusal_);
    return std::move(*found_);
  }

 private:
  Identification run(const Task& task, Lacks lacks, std::vector<recording::Bus>& buses) {
    const auto& [data, leading, persistence, options, threads, fitter] = task;
    if (buses.size() < 2) {
      throw UnidentifiableError(
          "fewer than two buses have a voltage; record both ends of a branch");
    }
    std::optional<std::size_t> root = recording::find_root(buses, options.source_bus);
    IdentifySummary summary;
    summary.notices = require_varying_loads(buses, *root, data.samples);
    if (lacks.a_current) root.reset();

    Noise noise = separate_noise(buses, root, data.samples);
    if (leading) {
      noise.samples = leading->voltages.rows();
      noise.kept_share = double(noise.samples) / double(data.samples);
    }
    Network network = peel(buses, noise, {root, lacks.junctions, threads, options.progress});
    if (buses.front().voltage_noise.size() == 0) assume_noise(buses, network.noise);
    std::vector<Node> nodes = data.nodes;
    const bool has_junctions = buses.back().is_inferred;
    if (has_junctions) settle_junctions(buses, noise, network, nodes);
    const std::size_t source = recording::find_source(buses, options.source_bus);
    if (lacks.a_current) require_real_load(network, buses[source]);
    double current_error = 0;
    if (noise.is_rounding() && !has_junctions) {
      // Each link already fits to rounding, which leaves a search or a joint fit nothing to gain.
      for (Link& link : network.links) replace_unresolved_impedance(link);
    } else {
      require_visible_drops(network);
      if (!noise.is_rounding()) improve_topology(buses, noise, data.samples, network);
      JointFit fit = fit_by_regions(buses, data.samples, noise.samples, threads, options.progress,
                                    fitter, network);
      // Errors that drift do not average out as the fit expects.
      fit.dispersion /= persistence;
      require_explained(fit, buses);
      add_notices(summary, fit, buses, network.root);
      dispersion_ = fit.dispersion;
      current_error = fit.current_error;
    }
    std::ranges::copy(require_passive(network, buses, noise), std::back_inserter(summary.notices));
    Assembly assembly = assemble(nodes, buses, source, network);

    const recording::Bus& last = buses[network.root];
    imbalance_ = last.is_metered ? last.current_noise.norm() / last.current.norm() : 0;
    is_unbalanced_ = imbalance_ > 5 * network.noise;
    ends_at_source_ = network.root == source;
    // The currents' noise shows in the voltages by the feeder's drop, which is a few percent.
    summary.residual =
        require_prediction(assembly, data, buses, network,
                           std::max(network.noise, 0.02 * (imbalance_ + current_error)));
    summary.samples = data.samples;
    summary.skipped_samples = data.skipped_samples;
    summary.rank = voltage_rank(data, network.noise);
    if (lacks.a_current) summary.unmeasured_current_at = last.name;
    describe(summary, assembly, buses, network);
    return {std::move(assembly.model), std::move(summary), options};
  }

  std::optional<Identification> found_;
  std::exception_ptr refusal_;
  double dispersion_ = 1;
  double imbalance_ = 0;
  bool has_junctions_ = false;
  bool ends_at_source_ = false;
  bool is_unbalanced_ = false;
};

}  // namespace

Identification identify_automatically(const screen::ScreenedRecording& screened,
                                      const IdentifyOptions& options, int threads,
                                      const RegionFitter& fitter) {
  const recording::CompressedRecording& data = screened.data;
  require_samples(data);
  constexpr double kPoorFit = 1.5;
  Task task{data, std::nullopt, screened.findings.persistence, options, threads, fitter};
  constexpr Eigen::Index kLeadingRows = 384;
  if (std::ssize(recording::injecting_nodes(data)) > kMostLoads + 3)
    task.leading = recording::leading_rows(data, kLeadingRows);
  const auto is_poor = [](const Attempt& made) {
    return made.is_refused() || made.dispersion() > kPoorFit;
  };
  Attempt best(task, {.junctions = options.hidden_buses});
  // A short loop passes for a junction, until the other buses on it are to be joined.
  if (best.has_junctions() && is_poor(best)) {
    Attempt meshed(task, {.junctions = false});
    // Junctions also take up what is no fault of the topology, so they must do much better.
    if (!meshed.is_refused() && (best.is_refused() || meshed.dispersion() < 2 * best.dispersion()))
      best = std::move(meshed);
  }
  if (data.unmetered.empty() && (is_poor(best) || best.is_unbalanced())) {
    Attempt loaded(task, {.junctions = options.hidden_buses, .a_current = true});
    // At the source no drop tells a current from the sensors' errors, so it must be beyond them.
    const bool is_proven = !loaded.ends_at_source() || is_poor(best) || best.imbalance() > 0.03;
    if (!is_poor(loaded) && is_proven) best = std::move(loaded);
  }
  return std::move(best).result();
}

}  // namespace gridid::topology
