// What `update` adds to a result folder.

#include <fmt/format.h>

#include <array>

#include "base/names.hpp"
#include "io/results/event_json.hpp"
#include "io/results/operation_table.hpp"
#include "io/results/report.hpp"
#include "io/results/result_folder.hpp"
#include "io/results/summaries.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/json_optional.hpp"

namespace gridid::io {
namespace {

// In the order of the enumerators.
constexpr std::array update_method_names{"auto", "ridge", "sparse"};

std::string format_change_table(const std::vector<Change>& changes) {
  std::string text = "from,to,action,kind,between_from,between_to\n";
  for (const Change& change : changes) {
    const BusPair between = change.between.value_or(BusPair{});
    text += fmt::format("{},{},{},{},{},{}\n", csv_cell(change.from), csv_cell(change.to),
                        base::name_of(change.action), base::name_of(change.kind),
                        csv_cell(between.from), csv_cell(between.to));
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

}  // namespace gridid::io

namespace gridid {

void write_model(const Update& found, const std::filesystem::path& folder) {
  io::RunRecord run{.settings = {{"method", io::update_method_names.at(
                                                static_cast<std::size_t>(found.options.method))},
                                 {"lambda", io::or_null(found.options.lambda)},
                                 {"threads", io::or_null(found.options.threads)},
                                 {"from", io::or_null(found.options.from)},
                                 {"to", io::or_null(found.options.to)}},
                    .summary = io::encode_summary(found),
                    .files = {{"changes.csv", io::format_change_table(found.changes)}},
                    .report = {{"command", "update"},
                               {"residuals", io::encode_for_report(found.residuals)},
                               {"delta", io::encode_for_report(found.admittance_change)}}};
  if (!found.circuit_edits.empty()) run.files.push_back({"corrections.dss", found.circuit_edits});
  io::add_operations(found.operations, run);
  io::write_result(found.model, std::move(run), folder);
}

}  // namespace gridid
