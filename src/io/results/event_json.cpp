// What `monitor` prints: JSON for a program, and words for a person.

#include "io/results/event_json.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>

#include "base/names.hpp"
#include "base/timestamp.hpp"
#include "io/text/json_optional.hpp"

namespace gridid::io {
namespace {

// In the order of the enumerators.
constexpr std::array kStateNames{"detected", "located",  "unexplained",
                                 "sensor",   "restored", "notice"};
constexpr std::array kProblemNames{"missing", "frozen", "spike", "wrong"};

const char* state_of(const Event& event) {
  return kStateNames.at(static_cast<std::size_t>(event.state));
}
const char* problem_of(const Event& event) {
  return kProblemNames.at(static_cast<std::size_t>(event.problem));
}

Json rounded(std::optional<double> value, double per_unit) {
  return value ? Json(std::round(*value * per_unit) / per_unit) : Json();
}

std::string details_of(const Event& event) {
  std::string text = event.message;
  switch (event.state) {
    case EventState::detected:
      return "the samples no longer fit the model";
    case EventState::located:
      return fmt::format(
          "{}; from {} sample{}{}{}{}", base::in_words(event.changes), event.samples_used,
          event.samples_used == 1 ? "" : "s",
          event.confidence ? fmt::format(", confidence {:.1f}%", 100 * *event.confidence) : "",
          text.empty() ? "" : "; ", text);
    case EventState::sensor:
      return fmt::format("{}: {}", problem_of(event), base::name_some(event.channels));
    case EventState::restored:
      return base::name_some(event.channels);
    default:
      for (const std::vector<Change>& changes : event.candidates) {
        text += (&changes == &event.candidates.front() ? "; perhaps " : ", or ") +
                base::in_words(changes);
      }
      return text;
  }
}

}  // namespace

std::string one_line(const Json& json) {
  return json.dump(-1, ' ', false, Json::error_handler_t::replace);
}

Json encode(const std::vector<Change>& changes) {
  Json list = Json::array();
  for (const Change& change : changes) {
    list.push_back({{"from", change.from},
                    {"to", change.to},
                    {"action", base::name_of(change.action)},
                    {"kind", base::name_of(change.kind)}});
    if (change.between) list.back()["between"] = {change.between->from, change.between->to};
    if (!change.alike.empty()) list.back()["alike"] = change.alike;
  }
  return list;
}

Json encode(const Event& event) {
  Json line{
      {"state", state_of(event)},
      {"sample", event.sample},
      {"time", std::isfinite(event.time) ? Json(base::format_timestamp(event.time)) : Json()}};
  const EventState state = event.state;
  if (state == EventState::located || state == EventState::unexplained ||
      state == EventState::sensor) {
    line["samples_used"] = event.samples_used;
  }
  if (state == EventState::located) {
    line["changes"] = encode(event.changes);
    line["confidence"] = rounded(event.confidence, 1e6);
    line["margin"] = rounded(event.margin, 10);
    line["full_rank"] = event.full_rank;
  }
  if (state == EventState::unexplained) {
    line["candidates"] = Json::array();
    for (const auto& changes : event.candidates) line["candidates"].push_back(encode(changes));
  }
  if (!event.channels.empty()) line["channels"] = event.channels;
  if (state == EventState::sensor) line["problem"] = problem_of(event);
  if (!event.message.empty()) line["message"] = event.message;
  return line;
}

Json encode(const MonitorSummary& summary) {
  return {{"state", "finished"},
          {"samples", summary.samples},
          {"located", summary.located},
          {"unexplained", summary.unexplained},
          {"sensor_problems", summary.sensor_problems},
          {"noise", json_number(summary.noise)},
          {"turning_point_z", or_null(summary.turning_point_z)},
          {"white", or_null(summary.white)}};
}

}  // namespace gridid::io

namespace gridid {

std::string to_json(const Event& event) { return io::one_line(io::encode(event)); }

std::string to_json(const MonitorSummary& summary) { return io::one_line(io::encode(summary)); }

std::string Event::brief() const {
  return fmt::format("{}sample {}  {:<11}  {}",
                     std::isfinite(time) ? base::format_timestamp(time) + "  " : "", sample,
                     io::state_of(*this), io::details_of(*this));
}

std::string MonitorSummary::brief() const {
  return fmt::format(
      "{} samples at a noise of {:.1e} per unit; events located {}, unexplained {}; sensor "
      "problems {}",
      samples, noise, located, unexplained, sensor_problems);
}

}  // namespace gridid
