#include "gridid/identify.hpp"

#include <fmt/format.h>
#include <omp.h>

#include <algorithm>
#include <iterator>
#include <utility>

#include "gridid/error.hpp"
#include "identify/automatic.hpp"
#include "identify/digest.hpp"
#include "identify/paper_methods.hpp"
#include "identify/residuals.hpp"
#include "identify/stopwatch.hpp"
#include "recording/compressed.hpp"
#include "solvers/blas.hpp"
#include "solvers/tiles.hpp"

namespace gridid {
namespace {

int threads_of(const IdentifyOptions& options) {
  return options.threads.value_or(omp_get_max_threads());
}

/// Runs an estimator, and puts the recording's name before its errors.
template <class Estimate>
Identification on_behalf_of(const std::string& name, const Estimate& estimate) {
  const auto located = [&](const Error& error) {
    return fmt::format("{}: {}", name, error.what());
  };
  try {
    Identification found = estimate();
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

}  // namespace

Digest digest_of(const Recording& recording, const IdentifyOptions& options) {
  const TileThreads tiles(threads_of(options));
  return {recording.source().layout(),
          screen(recording, threads_of(options), options.progress, options.source_bus)};
}

Identification identify(const Digest& digest, const IdentifyOptions& options,
                        const RegionFitter& fitter) {
  const SerialBlas serial;
  const TileThreads tiles(threads_of(options));
  Stopwatch stopwatch;
  const Findings& findings = digest.screened.findings;
  Identification found = on_behalf_of(digest.layout.name, [&] {
    return identify_automatically(digest.screened, options, threads_of(options), fitter);
  });
  add_findings(findings, found.model);
  std::vector<std::string> notices = findings.notices;
  for (const auto& [notice, origin] : digest.origins)
    notices.push_back(fmt::format("{} (first in {})", notice, origin));
  found.summary.notices.insert(found.summary.notices.begin(), notices.begin(), notices.end());
  SampleLayout layout = digest.layout;
  if (const auto& bus = found.summary.unmeasured_current_at) layout.unmetered.push_back(*bus);
  found.residuals = residuals_of(found.model, digest.screened.excerpt, layout);
  found.summary.times = {stopwatch.lap("estimating")};
  return found;
}

Identification identify(const Recording& recording, const IdentifyOptions& options) {
  options.validate();
  const SerialBlas serial;
  const TileThreads tiles(threads_of(options));
  Stopwatch stopwatch;
  const Recording chosen = recording.between(options.from, options.to);
  StageTime reading;
  Identification found;
  if (options.method == Method::automatic) {
    const Digest digest = digest_of(chosen, options);
    reading = stopwatch.lap("reading");
    found = identify(digest, options);
  } else {
    const FoldedRecording folded = compress_in_folds(chosen, threads_of(options), options.progress);
    reading = stopwatch.lap("reading");
    found = on_behalf_of(recording.name(), [&] {
      return identify_by_regression(folded, options, threads_of(options));
    });
    std::ranges::copy(recording.notices(), std::back_inserter(found.summary.notices));
  }
  found.summary.times.insert(found.summary.times.begin(), reading);
  return found;
}

}  // namespace gridid
