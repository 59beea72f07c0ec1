#include "gridid/placement.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "base/names.hpp"
#include "gridid/error.hpp"
#include "io/results/report.hpp"
#include "io/text/json_optional.hpp"
#include "io/text/staged_folder.hpp"
#include "network/elements.hpp"
#include "track/alignment.hpp"

namespace gridid {

SensorPlan place_sensors(const Model& model, std::size_t count) {
  track::check_model(model);
  if (model.source_bus.empty())
    throw InputError("the model names no source. Give a result folder or a .dss file");
  if (count < 2) throw InputError("one sensor is needed at the source. Give 2 or more");
  const network::Elements parts = network::split_into_elements(model);
  const std::size_t source =
      std::ranges::find(parts.buses, model.source_bus, &network::BusNodes::name) -
      parts.buses.begin();
  // Nearest the source first. No event shows on which side of a switch it is.
  std::vector<std::size_t> order{source};
  std::map<std::size_t, std::pair<std::size_t, bool>> feeders{{source, {source, true}}};
  for (const network::SeriesElement& element : parts.series) {
    const bool has_length =
        network::describe(element, model.nodes).kind != BranchKind::closed_switch;
    if (feeders.contains(element.from) &&
        feeders.try_emplace(element.to, element.from, has_length).second)
      order.push_back(element.to);
  }
  SensorPlan plan{{model.source_bus}, {1}};
  std::vector<bool> is_watched(parts.buses.size(), false);
  is_watched[source] = true;
  while (plan.buses.size() < count) {
    std::vector<std::size_t> gains(parts.buses.size(), 0);
    for (const std::size_t bus : order)
      gains[bus] = is_watched[bus] ? 0 : gains[feeders[bus].first] + (feeders[bus].second ? 1 : 0);
    std::size_t best = std::ranges::max(order, {}, [&](std::size_t bus) { return gains[bus]; });
    if (gains[best] == 0) break;
    plan.buses.push_back(parts.buses[best].name);
    plan.counts.push_back(plan.counts.back() + gains[best]);
    for (; !is_watched[best]; best = feeders[best].first) is_watched[best] = true;
  }
  std::vector<std::size_t> place_of(parts.buses.size());
  for (const std::size_t bus : order) {
    const bool is_apart = is_watched[bus] && feeders[bus].second;
    place_of[bus] = is_apart ? plan.places.size() : place_of[feeders[bus].first];
    if (is_apart) {
      plan.places.push_back({parts.buses[bus].name, {}});
    } else {
      plan.places[place_of[bus]].others.push_back(parts.buses[bus].name);
    }
  }
  return plan;
}

std::string SensorPlan::text() const {
  std::size_t all = places.size();
  for (const AlikeBuses& place : places) all += place.others.size();
  std::string text = fmt::format("sensor     {}, with its current\n", buses.front());
  for (std::size_t k = 1; k < buses.size(); ++k)
    text += fmt::format("sensor     {}, which tells {} places apart among {} buses\n", buses[k],
                        counts[k], all);
  for (const auto& [bus, others] : places) {
    if (!others.empty()) text += fmt::format("alike      {}: {}\n", bus, base::name_some(others));
  }
  return text;
}

std::string SensorPlan::json() const {
  io::Json alike = io::Json::object();
  for (const auto& [bus, others] : places) alike[bus] = others;
  return io::Json{{"sensors", buses}, {"counts", counts}, {"places", alike}}.dump(
             2, ' ', false, io::Json::error_handler_t::replace) +
         '\n';
}

void write_report(const SensorPlan& plan, const Model& model, const std::filesystem::path& page) {
  if (page.extension() != ".html")
    throw OutputError(page.string() + ": a report's name must end in .html");
  const std::string text = io::format_report(
      model, {.summary = io::Json::object(),
              .report = {{"command", "check"}, {"plan", io::Json::parse(plan.json())}}});
  io::write_whole_file(page,
                       [&](const std::filesystem::path& draft) { io::write_bytes(draft, text); });
}

}  // namespace gridid
