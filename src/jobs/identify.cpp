#include "gridid/identify.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <iterator>
#include <utility>

#include "base/stopwatch.hpp"
#include "estimate/residuals.hpp"
#include "gridid/error.hpp"
#include "jobs/identify.hpp"
#include "jobs/on_behalf.hpp"
#include "jobs/switchings.hpp"
#include "linalg/tiles.hpp"
#include "paper/paper_methods.hpp"
#include "recording/compressed.hpp"
#include "topology/automatic.hpp"

namespace gridid::jobs {

screen::Digest digest_of(const Recording& recording, const IdentifyOptions& options) {
  const linalg::Threads threads(options.threads);
  screen::Digest digest{
      recording.source().layout(),
      screen::screen(recording, threads.count(), options.progress, options.source_bus)};
  digest.layout.unmetered = digest.screened.data.unmetered;
  return digest;
}

Identification identify(const screen::Digest& digest, const IdentifyOptions& options,
                        const topology::RegionFitter& fitter) {
  const linalg::Threads threads(options.threads);
  base::Stopwatch stopwatch;
  const screen::Findings& findings = digest.screened.findings;
  Identification found = on_behalf_of(digest.layout.name, [&] {
    return topology::identify_automatically(digest.screened, options, threads.count(), fitter);
  });
  screen::add_findings(findings, found.model);
  std::ranges::move(switchings_in(digest.screened, found.model, threads.count()),
                    std::back_inserter(found.operations));
  std::ranges::stable_sort(found.operations, {}, &Operation::sample);
  std::vector<std::string> notices = findings.notices;
  for (const auto& [notice, origin] : digest.origins)
    notices.push_back(fmt::format("{} (first in {})", notice, origin));
  found.summary.notices.insert(found.summary.notices.begin(), notices.begin(), notices.end());
  recording::SampleLayout layout = digest.layout;
  if (const auto& bus = found.summary.unmeasured_current_at) layout.unmetered.push_back(*bus);
  found.residuals = estimate::residuals_of(found.model, digest.screened.excerpt, layout);
  found.summary.times = {stopwatch.lap("estimating")};
  return found;
}

}  // namespace gridid::jobs

namespace gridid {

Identification identify(const Recording& recording, const IdentifyOptions& options) {
  options.validate();
  const linalg::Threads threads(options.threads);
  base::Stopwatch stopwatch;
  const Recording chosen = recording.between(options.from, options.to);
  StageTime reading;
  Identification found;
  if (options.method == Method::automatic) {
    const screen::Digest digest = jobs::digest_of(chosen, options);
    reading = stopwatch.lap("reading");
    found = jobs::identify(digest, options);
  } else {
    const recording::FoldedRecording folded =
        recording::compress_in_folds(chosen, threads.count(), options.progress);
    reading = stopwatch.lap("reading");
    found = jobs::on_behalf_of(recording.name(), [&] {
      return paper::identify_by_regression(folded, options, threads.count());
    });
    std::ranges::copy(recording.notices(), std::back_inserter(found.summary.notices));
  }
  found.summary.times.insert(found.summary.times.begin(), reading);
  return found;
}

}  // namespace gridid
