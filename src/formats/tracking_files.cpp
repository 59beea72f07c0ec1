// What `update` and `monitor` print, and add to a result folder.

#include <fmt/format.h>

#include <array>
#include <cmath>

#include "formats/csv_table.hpp"
#include "formats/matrix_market.hpp"
#include "formats/model_json.hpp"
#include "formats/result_folder.hpp"
#include "formats/timestamp.hpp"
#include "gridid/monitor.hpp"
#include "gridid/update.hpp"
#include "model/names.hpp"

namespace gridid {
namespace {

// In the order of the enumerators.
constexpr std::array update_method_names{"auto", "ridge", "sparse"};
constexpr std::array monitor_method_names{"auto", "sparse"};
constexpr std::array state_names{"detected", "located", "unexplained"};

template <class Value>
Json or_null(const std::optional<Value>& value) {
  return value ? Json(*value) : Json();
}

/// Bus names need not be UTF-8.
std::string one_line(const Json& json) {
  return json.dump(-1, ' ', false, Json::error_handler_t::replace);
}

Json encode(const std::vector<Change>& changes) {
  Json list = Json::array();
  for (const Change& change : changes) {
    list.push_back({{"from", change.from},
                    {"to", change.to},
                    {"action", name_of(change.action)},
                    {"kind", name_of(change.kind)}});
  }
  return list;
}

Json encode(const Event& event) {
  Json line{{"state", state_names.at(static_cast<std::size_t>(event.state))},
            {"sample", event.sample},
            {"time", std::isfinite(event.time) ? Json(format_timestamp(event.time)) : Json()}};
  if (event.state == EventState::detected) return line;
  line["samples_used"] = event.samples_used;
  if (event.state == EventState::located) {
    line["changes"] = encode(event.changes);
    line["margin"] = event.margin ? Json(std::round(*event.margin * 10) / 10) : Json();
    line["full_rank"] = event.full_rank;
    return line;
  }
  line["reason"] = event.reason;
  line["candidates"] = Json::array();
  for (const std::vector<Change>& changes : event.candidates) {
    line["candidates"].push_back(encode(changes));
  }
  return line;
}

Json encode(const MonitorSummary& summary) {
  return {{"samples", summary.samples},
          {"located", summary.located},
          {"unexplained", summary.unexplained},
          {"noise", json_number(summary.noise)},
          {"turning_point_z", or_null(summary.turning_point_z)},
          {"white", or_null(summary.white)}};
}

std::string format_change_table(const std::vector<Change>& changes) {
  std::string text = "from,to,action,kind\n";
  for (const Change& change : changes) {
    text += fmt::format("{},{},{},{}\n", csv_cell(change.from), csv_cell(change.to),
                        name_of(change.action), name_of(change.kind));
  }
  return text;
}

}  // namespace

std::string to_json(const Event& event) { return one_line(encode(event)); }

std::string to_json(const MonitorSummary& summary) {
  Json line{{"state", "finished"}};
  line.update(encode(summary));
  return one_line(line);
}

void write_model(const Update& found, const std::filesystem::path& folder) {
  const UpdateSummary& summary = found.summary;
  write_result(found.model,
               {.settings = {{"method", update_method_names.at(
                                            static_cast<std::size_t>(found.options.method))},
                             {"lambda", or_null(found.options.lambda)},
                             {"threads", or_null(found.options.threads)}},
                .summary = {{"samples", summary.samples},
                            {"skipped_samples", summary.skipped_samples},
                            {"explained", summary.explained},
                            {"noise", json_number(summary.noise)},
                            {"lambda", or_null(summary.lambda)},
                            {"changes", encode(found.changes)},
                            {"notices", summary.notices}},
                .files = {{"changes.csv", format_change_table(found.changes)}}},
               folder);
}

void write_model(const Monitoring& watched, const std::filesystem::path& folder) {
  const MonitorOptions& options = watched.options;
  RunRecord run{
      .settings = {{"method", monitor_method_names.at(static_cast<std::size_t>(options.method))},
                   {"samples", options.samples},
                   {"lambda", or_null(options.lambda)}},
      .summary = encode(watched.summary)};
  std::string log;
  for (const Event& event : watched.events) {
    log += to_json(event) + '\n';
    if (!event.model) continue;
    run.files.push_back(
        {fmt::format("delta-{}.mtx", event.sample), format_matrix_market(event.admittance_change)});
    run.files.push_back(
        {fmt::format("model-{}.json", event.sample),
         format_model_json(*event.model, {.settings = run.settings, .summary = encode(event)})});
  }
  run.files.push_back({"events.jsonl", log + to_json(watched.summary) + '\n'});
  write_result(watched.model, run, folder);
}

}  // namespace gridid
