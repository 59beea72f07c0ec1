#include "gridid/meters.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/median.hpp"
#include "base/stopwatch.hpp"
#include "base/timestamp.hpp"
#include "io/opendss/circuit_edits.hpp"
#include "jobs/on_behalf.hpp"
#include "linalg/tiles.hpp"
#include "screen/meter_screen.hpp"
#include "topology/meter_feeder.hpp"
#include "topology/meter_model.hpp"
#include "track/alignment.hpp"
#include "track/meter_update.hpp"

namespace gridid::jobs {
namespace {

template <class Estimate>
auto from_meters(const MeterReadings& readings, const screen::MeterChoice& choice,
                 std::optional<int> threads, const Estimate& estimate) {
  const linalg::Threads shared(threads);
  return on_behalf_of(readings.name, [&] {
    try {
      return estimate(screen::screen_meters(readings, choice));
    } catch (const InputError& error) {
      throw InputError(fmt::format("{}: {}", readings.name, error.what()));
    }
  });
}

void require_default_method(bool is_default, const MeterReadings& readings) {
  if (!is_default)
    throw InputError(
        readings.name +
        ": the paper's methods need phasors, and these are smart meters. Use the default method");
}

/// Each row and column of the old Y stands for the same conductor in the new one.
SparseMatrix change_between(const Model& before, const Model& after) {
  return (after.admittance - before.admittance).pruned();
}

}  // namespace
}  // namespace gridid::jobs

namespace gridid {

Identification identify(const MeterReadings& readings, const IdentifyOptions& options) {
  options.validate();
  jobs::require_default_method(options.method == Method::automatic, readings);
  base::Stopwatch stopwatch;
  Identification found =
      jobs::from_meters(readings, {options.from, options.to, options.source_bus}, options.threads,
                        [&](recording::MeterSignals signals) {
                          return topology::identify_from_meters(std::move(signals), options);
                        });
  found.summary.times = {stopwatch.lap("estimating")};
  return found;
}

Update update(const MeterReadings& readings, const Model& outdated, const UpdateOptions& options) {
  jobs::require_default_method(options.method == UpdateMethod::automatic && !options.lambda,
                               readings);
  track::check_model(outdated);
  auto [found, corrections] = jobs::from_meters(
      readings, {options.from, options.to, {}}, options.threads,
      [&](recording::MeterSignals signals) {
        return track::update_from_meters(std::move(signals), outdated, options.progress);
      });
  if (!outdated.circuit.empty())
    found.circuit_edits = io::format_circuit_edits(outdated.circuit, corrections);
  found.model.circuit.clear();
  found.admittance_change = jobs::change_between(outdated, found.model);
  found.options = options;
  found.options.progress = nullptr;
  return found;
}

std::string describe(const MeterReadings& readings) {
  return jobs::from_meters(readings, {}, {}, [&](recording::MeterSignals signals) {
    const std::vector<Index> customers = signals.customers();
    const topology::MeterSurvey survey(signals, std::vector<int>(customers.size(), 0));
    const std::vector<Index> heads = signals.heads();
    const auto on = [&](int phase) {
      return std::ranges::count(customers, phase,
                                [&](Index k) { return signals.terminals[k].phase; });
    };
    std::vector<double> errors;
    for (const Index k : customers) {
      const double swing = recording::innovations(signals.powers.col(k).real(), 0).norm();
      errors.push_back(std::sqrt(survey.least_variance()) *
                       std::pow(signals.volts.col(k).mean(), 2) / swing);
    }
    std::string text = fmt::format(
        "meters     {} with {} terminals, {}\n"
        "intervals  {}, from {} to {}; {:.1f}% of the readings are missing\n"
        "phases     {}, {} and {} terminals on phases 1, 2 and 3\n"
        "noise      {:.1e} per unit, so a typical supply resistance shows to about {:.2g} ohm\n"
        "reactance  {}\n",
        signals.devices().size(), customers.size(),
        heads.empty() ? "and none at the head"
                      : "and the head " + signals.terminals[heads.front()].meter,
        signals.samples(), base::format_timestamp(signals.times(0)),
        base::format_timestamp(signals.times(Eigen::last)),
        100 * signals.is_filled.cast<double>().mean(), on(1), on(2), on(3),
        std::sqrt(survey.least_variance()), base::median(errors),
        signals.has_reactive ? "shows as far as the reactive powers vary"
                             : "does not show, and will be assumed");
    for (const std::string& notice : signals.notices)
      text += fmt::format("note       {}\n", notice);
    return text;
  });
}

}  // namespace gridid
