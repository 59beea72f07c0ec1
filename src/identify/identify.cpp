#include "gridid/identify.hpp"

#include <fmt/format.h>
#include <omp.h>

#include <algorithm>
#include <iterator>
#include <utility>

#include "gridid/error.hpp"
#include "identify/automatic.hpp"
#include "identify/paper_methods.hpp"
#include "identify/residuals.hpp"
#include "identify/stopwatch.hpp"
#include "recording/compressed.hpp"
#include "screen/screen.hpp"
#include "solvers/blas.hpp"
#include "solvers/tiles.hpp"

namespace gridid {

Identification identify(const Recording& recording, const IdentifyOptions& options) {
  options.validate();
  const int threads = options.threads.value_or(omp_get_max_threads());
  const bool is_automatic = options.method == Method::automatic;
  const SerialBlas serial;
  const TileThreads tiles(threads);
  Stopwatch stopwatch;
  const Recording chosen = recording.between(options.from, options.to);
  ScreenedRecording screened;
  FoldedRecording folded;
  if (is_automatic) {
    screened = screen(chosen, threads, options.progress, options.source_bus);
  } else {
    folded = compress_in_folds(chosen, threads, options.progress);
  }
  const StageTime reading = stopwatch.lap("reading");
  const auto located = [&](const Error& error) {
    return fmt::format("{}: {}", recording.name(), error.what());
  };
  try {
    Identification found = is_automatic ? identify_automatically(screened.data, options, threads)
                                        : identify_by_regression(folded, options, threads);
    if (is_automatic) {
      add_findings(screened.findings, found.model);
      std::vector<std::string>& notices = found.summary.notices;
      notices.insert(notices.begin(), screened.findings.notices.begin(),
                     screened.findings.notices.end());
      found.residuals = residuals_of(found.model, screened.excerpt, recording.source().layout());
      found.summary.times = {stopwatch.lap("estimating")};
    } else {
      std::ranges::copy(recording.notices(), std::back_inserter(found.summary.notices));
    }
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
