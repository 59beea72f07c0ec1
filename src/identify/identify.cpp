#include "gridid/identify.hpp"

#include <fmt/format.h>
#include <omp.h>

#include <utility>

#include "gridid/error.hpp"
#include "identify/assemble.hpp"
#include "identify/buses.hpp"
#include "identify/observability.hpp"
#include "identify/paper_methods.hpp"
#include "identify/peeling.hpp"
#include "identify/stopwatch.hpp"
#include "identify/summary.hpp"
#include "identify/validation.hpp"
#include "recording/compressed.hpp"
#include "solvers/blas.hpp"

namespace gridid {
namespace {

Identification estimate(const CompressedRecording& data, const IdentifyOptions& options,
                        int threads) {
  require_samples(data);
  const std::vector<Bus> buses = group_into_buses(data);
  if (buses.size() < 2) {
    throw UnidentifiableError("fewer than two buses have a voltage; record both ends of a branch");
  }
  const std::size_t source = find_source(buses, options.source_bus);
  IdentifySummary summary;
  summary.notices = require_varying_loads(buses, source, data.samples);
  const Network network = peel(buses, source, data.samples, threads, options.progress);
  require_passive(network, buses);
  Assembly assembly = assemble(data.nodes, buses, source, network);

  summary.samples = data.samples;
  summary.skipped_samples = data.skipped_samples;
  summary.buses = buses.size();
  summary.nodes = data.nodes.size();
  summary.branches = network.links.size();
  summary.loops = summary.branches + assembly.roots.size() - summary.buses;
  summary.rank = voltage_rank(buses, network.noise);
  summary.source_bus = buses[source].name;
  summary.noise = network.noise;
  summary.residual = require_prediction(assembly.model, buses, assembly.roots, network.noise);
  add_notices(summary, assembly, buses);
  return {std::move(assembly.model), std::move(summary), options};
}

}  // namespace

Identification identify(const Recording& recording, const IdentifyOptions& options) {
  options.validate();
  const int threads = options.threads.value_or(omp_get_max_threads());
  const bool is_automatic = options.method == Method::automatic;
  const SerialBlas serial;
  Stopwatch stopwatch;
  const FoldedRecording data =
      is_automatic ? FoldedRecording{compress(recording, threads, options.progress), {}}
                   : compress_in_folds(recording, threads, options.progress);
  const StageTime reading = stopwatch.lap("reading");
  const auto located = [&](const Error& error) {
    return fmt::format("{}: {}", recording.name(), error.what());
  };
  try {
    Identification found = is_automatic ? estimate(data.whole, options, threads)
                                        : identify_by_regression(data, options, threads);
    if (is_automatic) found.summary.times = {stopwatch.lap("estimating")};
    found.summary.times.insert(found.summary.times.begin(), reading);
    found.options.progress = nullptr;
    return found;
  } catch (const TooFewSamplesError& error) {
    throw TooFewSamplesError(located(error), error.needed());
  } catch (const BadFitError& error) {
    throw BadFitError(located(error), error.residual());
  } catch (const UnidentifiableError& error) {
    throw UnidentifiableError(located(error));
  }
}

}  // namespace gridid
