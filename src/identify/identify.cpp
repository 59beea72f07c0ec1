#include "gridid/identify.hpp"

#include <fmt/format.h>
#include <omp.h>

#include <utility>

#include "gridid/error.hpp"
#include "identify/automatic.hpp"
#include "identify/paper_methods.hpp"
#include "identify/stopwatch.hpp"
#include "recording/compressed.hpp"
#include "solvers/blas.hpp"

namespace gridid {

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
    Identification found = is_automatic ? identify_automatically(data.whole, options, threads)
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
