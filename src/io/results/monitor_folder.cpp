#include "io/results/monitor_folder.hpp"

#include <fmt/format.h>
#include <sys/file.h>
#include <unistd.h>
#include <zlib.h>

#include <cerrno>
#include <cmath>
#include <system_error>

#include "base/timestamp.hpp"
#include "gridid/output.hpp"
#include "io/models/matrix_market.hpp"
#include "io/models/model_json.hpp"
#include "io/models/node_list.hpp"
#include "io/results/event_json.hpp"
#include "io/results/report.hpp"
#include "io/results/result_folder.hpp"
#include "io/text/json_optional.hpp"
#include "io/text/staged_folder.hpp"
#include "io/text/text_file.hpp"
#include "network/difference.hpp"

namespace gridid::io {
namespace {

namespace fs = std::filesystem;

constexpr const char* kLog = "events.jsonl";
constexpr const char* kModel = "model.json";

std::string checksum_of(const Model& model) {
  const std::string text = format_node_list(model.nodes) + format_matrix_market(model.admittance);
  return fmt::format("{:08x}",
                     crc32_z(0, reinterpret_cast<const Bytef*>(text.data()), text.size()));
}

Json settings_of(const MonitorOptions& options) {
  return {{"method", options.method == MonitorMethod::sparse ? "sparse" : "auto"},
          {"samples", options.samples},
          {"lambda", or_null(options.lambda)},
          {"false_alarm_rate", options.false_alarm_rate}};
}

}  // namespace

MonitorFolder::MonitorFolder(const Model& given, const MonitorOptions& options)
    : given_(given), options_(options), path_(options.folder.value_or("")) {
  check_result_folder(path_);
  if (!fs::exists(path_ / kLog)) return;
  if (!fs::exists(path_ / kModel)) {
    refuse_output(path_, fmt::format("it has an {} that is not part of a gridid result", kLog));
  }
  open_log();
}

void MonitorFolder::open_log() {
  log_.reset(std::fopen((path_ / kLog).c_str(), "a+e"));
  if (!log_) refuse_output(path_, std::generic_category().message(errno));
  if (flock(fileno(log_.get()), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    refuse_output(path_, "another monitor is writing to it");
  }
}

MonitorFolder::Beginning MonitorFolder::begin(double time) {
  Bookmark found;
  if (log_) {
    try {
      const Json kept = summary_in(path_ / kModel).at("monitor");
      found = {kept.at("run"), kept.at("origin"), {}, kept.at("last_change"), kept.at("logged_at")};
      if (kept.at("changed_at").is_number()) found.changed_at = kept.at("changed_at");
    } catch (const Json::exception&) {
      // Another command has replaced the model since, so only the log is a monitor's.
    }
    // A loss of power can tear a line, and a kill can come between a model and its line.
    const bool is_empty = std::fseek(log_.get(), -1, SEEK_END) != 0;
    const bool is_torn = !is_empty && std::fgetc(log_.get()) != '\n';
    std::fseek(log_.get(), 0, SEEK_END);
    const bool lacks_line =
        fs::file_size(path_ / kLog) <= found.logged_at + found.last_change.size();
    if (is_torn) append("");
    if (lacks_line && !found.last_change.empty()) append(found.last_change);
  }
  bookmark_ = {
      .run = found.run + 1, .origin = checksum_of(given_), .changed_at = {}, .last_change = {}};
  while (fs::exists(path_ / fmt::format("model-start{}.json", run_suffix()))) ++bookmark_.run;

  Beginning beginning{given_, log_ ? "the log goes on, from the model that was given" : ""};
  if (found.origin == bookmark_.origin && found.changed_at && time < *found.changed_at) {
    beginning.remark += fmt::format(": these samples are older than the last change, of {}",
                                    base::format_timestamp(*found.changed_at));
  } else if (found.origin == bookmark_.origin) {
    beginning = {read_model_json(path_ / kModel), "resumed from the model in " + path_.string()};
    bookmark_.changed_at = found.changed_at;
  }
  // Whatever result is about to be replaced stays at hand.
  if (fs::exists(path_ / kModel) && !beginning.remark.starts_with("resumed")) {
    add_file("model-replaced", "json", read_text_file(path_ / kModel));
  }
  write(beginning.model, {});
  add_file("model-start", "json", format_model_json(beginning.model, {}));
  if (!log_) open_log();
  return beginning;
}

std::string MonitorFolder::run_suffix() const {
  return bookmark_.run > 1 ? fmt::format("-run{}", bookmark_.run) : "";
}

void MonitorFolder::record(const Event& event, const MonitorSummary& summary) {
  constexpr std::size_t kMostShown = 1000;
  if (event.state != EventState::detected) events_.push_back(encode(event));
  if (events_.size() > kMostShown) events_.pop_front();
  const std::string line = to_json(event);
  if (event.admittance_change.size() > 0) {
    add_file(fmt::format("delta-{}", event.sample), "mtx",
             format_matrix_market(event.admittance_change));
  }
  if (event.model) {
    const RunRecord run{.settings = settings_of(options_), .summary = encode(event)};
    add_file(fmt::format("model-{}", event.sample), "json", format_model_json(*event.model, run));
    if (std::isfinite(event.time)) bookmark_.changed_at = event.time;
    bookmark_.last_change = line;
    bookmark_.logged_at = fs::file_size(path_ / kLog);
    write(*event.model, summary);
  }
  append(line);
}

void MonitorFolder::add_residual(const Residual& residual) {
  constexpr std::size_t kMost = 600;
  residuals_.push_back(residual);
  if (residuals_.size() < kMost) return;
  stride_ *= 2;
  std::erase_if(residuals_, [&](const Residual& one) { return !wants_residual(one.sample); });
}

void MonitorFolder::save(const Model& model, const MonitorSummary& summary) {
  write(model, summary);
}

void MonitorFolder::finish(const Model& model, const MonitorSummary& summary) {
  append(to_json(summary));
  write(model, summary, true);
}

void MonitorFolder::append(const std::string& line) {
  const std::string text = line + '\n';
  const int file = fileno(log_.get());
  if (::write(file, text.data(), text.size()) != std::ssize(text) || fdatasync(file) != 0) {
    refuse_output(path_, std::generic_category().message(errno));
  }
}

void MonitorFolder::write(const Model& model, const MonitorSummary& summary, bool is_finished) {
  RunRecord run{.settings = settings_of(options_), .summary = encode(summary)};
  if (!is_finished) run.summary["state"] = "running";
  run.report = {{"command", "monitor"},
                {"events", events_},
                {"residuals", encode_for_report(residuals_)},
                {"delta", encode_for_report(network::difference(model, given_))}};
  run.summary["monitor"] = {{"run", bookmark_.run},
                            {"origin", bookmark_.origin},
                            {"changed_at", or_null(bookmark_.changed_at)},
                            {"last_change", bookmark_.last_change},
                            {"logged_at", bookmark_.logged_at}};
  write_result(model, run, path_);
}

void MonitorFolder::add_file(const std::string& stem, const char* extension,
                             const std::string& content) {
  try {
    StagedFolder staged(path_);
    staged.add(fmt::format("{}{}.{}", stem, run_suffix(), extension), content);
    staged.commit();
  } catch (const std::system_error& error) {
    refuse_output(path_, error.code().message());
  }
}

}  // namespace gridid::io
