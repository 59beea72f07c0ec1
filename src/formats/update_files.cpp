// What `update` adds to a result folder.

#include <fmt/format.h>

#include <array>

#include "formats/csv_cells.hpp"
#include "formats/event_json.hpp"
#include "formats/json_optional.hpp"
#include "formats/result_folder.hpp"
#include "formats/summaries.hpp"
#include "model/names.hpp"
#include "report/report.hpp"

namespace gridid {
namespace {

// In the order of the enumerators.
constexpr std::array update_method_names{"auto", "ridge", "sparse"};

std::string format_change_table(const std::vector<Change>& changes) {
  std::string text = "from,to,action,kind,between_from,between_to\n";
  for (const Change& change : changes) {
    const BusPair between = change.between.value_or(BusPair{});
    text += fmt::format("{},{},{},{},{},{}\n", csv_cell(change.from), csv_cell(change.to),
                        name_of(change.action), name_of(change.kind), csv_cell(between.from),
                        csv_cell(between.to));
  }
  return text;
}

}  // namespace

Json encode_summary(const Update& found) {
  const UpdateSummary& summary = found.summary;
  return {{"samples", summary.samples},        {"skipped_samples", summary.skipped_samples},
          {"explained", summary.explained},    {"noise", json_number(summary.noise)},
          {"lambda", or_null(summary.lambda)}, {"changes", encode(found.changes)},
          {"notices", summary.notices}};
}

void write_model(const Update& found, const std::filesystem::path& folder) {
  write_result(found.model,
               {.settings = {{"method", update_method_names.at(
                                            static_cast<std::size_t>(found.options.method))},
                             {"lambda", or_null(found.options.lambda)},
                             {"threads", or_null(found.options.threads)},
                             {"from", or_null(found.options.from)},
                             {"to", or_null(found.options.to)}},
                .summary = encode_summary(found),
                .files = {{"changes.csv", format_change_table(found.changes)}},
                .report = {{"command", "update"},
                           {"residuals", encode_for_report(found.residuals)},
                           {"delta", encode_for_report(found.admittance_change)}}},
               folder);
}

}  // namespace gridid
