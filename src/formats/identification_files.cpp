// What `identify` adds to a result folder.

#include <string_view>

#include "formats/result_folder.hpp"
#include "gridid/error.hpp"
#include "gridid/identify.hpp"

namespace gridid {
namespace {

std::string_view method_name(Method method) {
  switch (method) {
    case Method::automatic:
      return "auto";
  }
  throw OutputError("the settings name an unknown method");
}

Json encode(const IdentifyOptions& options) {
  return {{"method", method_name(options.method)},
          {"source_bus", options.source_bus ? Json(*options.source_bus) : Json()},
          {"threads", options.threads ? Json(*options.threads) : Json()}};
}

Json encode(const IdentifySummary& summary) {
  Json times = Json::array();
  for (const StageTime& time : summary.times) {
    times.push_back({{"stage", time.stage}, {"seconds", time.seconds}});
  }
  return {{"samples", summary.samples},
          {"skipped_samples", summary.skipped_samples},
          {"buses", summary.buses},
          {"nodes", summary.nodes},
          {"branches", summary.branches},
          {"loops", summary.loops},
          {"rank", summary.rank},
          {"source_bus", summary.source_bus},
          {"noise", json_number(summary.noise)},
          {"residual", json_number(summary.residual)},
          {"notices", summary.notices},
          {"times", times}};
}

}  // namespace

void write_model(const Identification& found, const std::filesystem::path& folder) {
  write_result(found.model, {.settings = encode(found.options), .summary = encode(found.summary)},
               folder);
}

}  // namespace gridid
