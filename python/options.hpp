#pragma once

#include <pybind11/complex.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>
#include <pybind11/stl/filesystem.h>

#include <algorithm>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "base/names.hpp"
#include "cluster_bindings.hpp"
#include "gridid/error.hpp"
#include "gridid/monitor.hpp"
#include "gridid/simulate.hpp"

// The library's options, from Python's keywords.

namespace gridid {

namespace py = pybind11;

using Names = std::vector<std::string>;

inline Node node_of(const std::string& name) {
  if (const std::optional<Node> node = base::node_named(name)) return *node;
  throw InputError("'" + name + "' is no node. Write it as bus.phase, with phase 1, 2 or 3");
}

inline std::vector<Node> nodes_of(const Names& names) {
  std::vector<Node> nodes(names.size());
  std::ranges::transform(names, nodes.begin(), node_of);
  return nodes;
}

/// Options come as the keywords that were not None.
class Keywords {
 public:
  explicit Keywords(py::dict given) : given_(std::move(given)) {}

  template <class Value>
  void take(const char* name, Value& target) const {
    if (!has(name)) return;
    try {
      target = given_[name].cast<Value>();
    } catch (const py::cast_error&) {
      throw py::type_error(std::string(name) + " cannot be " +
                           py::repr(given_[name]).cast<std::string>());
    }
  }
  /// `words` are in the order of the enumerators.
  template <class Enum>
  void choose(const char* name, Enum& target, const Names& words) const {
    if (!has(name)) return;
    const auto place = std::ranges::find(words, py::str(given_[name]).cast<std::string>());
    if (place == words.end())
      throw InputError(std::string(name) + " must be one of " + base::name_some(words));
    target = static_cast<Enum>(place - words.begin());
  }
  [[nodiscard]] bool has(const char* name) const {
    return given_.contains(name) && !given_[name].is_none();
  }

 private:
  py::dict given_;
};

inline ReadOptions read_options(const Keywords& given) {
  ReadOptions options;
  given.take("encoding", options.encoding);
  given.take("decimal", options.decimal);
  given.take("date_order", options.date_order);
  given.take("time_zone", options.time_zone);
  given.take("time_unit", options.time_unit);
  given.take("angles", options.angles);
  given.take("power_unit", options.power_unit);
  return options;
}

inline IdentifyOptions identify_options(const Keywords& given) {
  IdentifyOptions options{.progress = heed_signals};
  given.choose("method", options.method, {"auto", "ols", "lasso", "adaptive-lasso", "low-rank"});
  if (given.has("penalty"))
    given.choose("penalty", options.penalty.emplace(), {"lasso", "adaptive-lasso"});
  given.take("source", options.source_bus);
  given.take("threads", options.threads);
  given.take("hidden_buses", options.hidden_buses);
  given.take("lambda_", options.lambda);
  given.take("gamma", options.gamma);
  given.take("tolerance", options.tolerance);
  std::map<std::pair<std::string, std::string>, std::complex<double>> known;
  given.take("known", known);
  for (const auto& [place, siemens] : known)
    options.known.push_back({node_of(place.first), node_of(place.second), siemens});
  return options;
}

inline UpdateOptions update_options(const Keywords& given) {
  UpdateOptions options{.progress = heed_signals};
  given.choose("method", options.method, {"auto", "ridge", "sparse"});
  given.take("lambda_", options.lambda);
  given.take("threads", options.threads);
  return options;
}

inline MonitorOptions monitor_options(const Keywords& given) {
  MonitorOptions options;
  given.choose("method", options.method, {"auto", "sparse"});
  given.take("samples", options.samples);
  given.take("lambda_", options.lambda);
  given.take("false_alarm_rate", options.false_alarm_rate);
  given.take("folder", options.folder);
  if (given.has("hidden_nodes")) {
    Names names;
    given.take("hidden_nodes", names);
    options.hidden_nodes = nodes_of(names);
  }
  return options;
}

inline SimulateOptions simulate_options(const Keywords& given) {
  SimulateOptions options{.format = RecordingFormat::npz, .progress = heed_signals};
  given.take("samples", options.samples);
  given.take("step", options.step);
  given.take("start", options.start);
  given.take("seed", options.seed);
  given.choose("homes", options.placement, {"loads", "paper", "table"});
  given.take("homes_table", options.homes_table);
  if (given.has("homes_per_node")) {
    std::pair<int, int> range;
    given.take("homes_per_node", range);
    options.homes_per_node = {range.first, range.second};
  }
  given.take("profiles", options.profiles);
  given.take("profile_step", options.profile_step);
  given.take("wander", options.wander);
  given.take("scenario", options.scenario);
  given.take("noise", options.sensors.noise);
  given.take("noise_volts", options.sensors.noise_volts);
  given.take("noise_amps", options.sensors.noise_amps);
  given.take("accuracy_class", options.sensors.accuracy_class);
  given.take("gaps", options.sensors.gaps);
  given.take("gap_length", options.sensors.gap_length);
  given.choose("reference", options.reference, {"ground", "neutral"});
  given.take("drift", options.sensors.drift);
  given.take("jitter", options.sensors.jitter);
  given.take("controls", options.controls);
  given.take("solar", options.solar);
  given.take("unmetered", options.unmetered);
  given.take("sensors", options.sensor_buses);

  return options;
}

}  // namespace gridid
