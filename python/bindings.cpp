// The library for Python, as thinly as it goes: gridid/*.py gives it its shape and its types.

#include <pybind11/complex.h>
#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>
#include <pybind11/stl/filesystem.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <mutex>
#include <tuple>
#include <utility>

#include "cluster_bindings.hpp"
#include "formats/branch_tables.hpp"
#include "formats/column_names.hpp"
#include "formats/event_json.hpp"
#include "formats/sensor_table.hpp"
#include "formats/summaries.hpp"
#include "gridid/check.hpp"
#include "gridid/compare.hpp"
#include "gridid/error.hpp"
#include "gridid/export.hpp"
#include "gridid/simulate.hpp"
#include "model/elements.hpp"
#include "model/names.hpp"
#include "recording/memory_source.hpp"
#include "track/alignment.hpp"

namespace py = pybind11;

namespace gridid {
namespace {

using Path = std::filesystem::path;
using Names = std::vector<std::string>;
using WithoutGil = py::call_guard<py::gil_scoped_release>;

Node node_of(const std::string& name) {
  if (const std::optional<Node> node = node_named(name)) return *node;
  throw InputError("'" + name + "' is no node. Write it as bus.phase, with phase 1, 2 or 3");
}

std::vector<Node> nodes_of(const Names& names) {
  std::vector<Node> nodes(names.size());
  std::ranges::transform(names, nodes.begin(), node_of);
  return nodes;
}

Names names_of(const std::vector<Node>& nodes) {
  Names names(nodes.size());
  std::ranges::transform(nodes, names.begin(), &Node::name);
  return names;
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
      throw InputError(std::string(name) + " must be one of " + name_some(words));
    target = static_cast<Enum>(place - words.begin());
  }
  [[nodiscard]] bool has(const char* name) const {
    return given_.contains(name) && !given_[name].is_none();
  }

 private:
  py::dict given_;
};

ReadOptions read_options(const Keywords& given) {
  ReadOptions options;
  given.take("encoding", options.encoding);
  given.take("decimal", options.decimal);
  given.take("date_order", options.date_order);
  given.take("time_zone", options.time_zone);
  given.take("time_unit", options.time_unit);
  given.take("angles", options.angles);
  return options;
}

IdentifyOptions identify_options(const Keywords& given) {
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

UpdateOptions update_options(const Keywords& given) {
  UpdateOptions options{.progress = heed_signals};
  given.choose("method", options.method, {"auto", "ridge", "sparse"});
  given.take("lambda_", options.lambda);
  given.take("threads", options.threads);
  return options;
}

MonitorOptions monitor_options(const Keywords& given) {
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

SimulateOptions simulate_options(const Keywords& given) {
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
  return options;
}

/// The times, and the voltages and currents by node.
std::tuple<Eigen::VectorXd, Eigen::MatrixXcd, Eigen::MatrixXcd> arrays_of(
    const Recording& recording) {
  const SampleLayout& layout = recording.source().layout();
  SampleBlock all = read_whole(recording.source());
  Eigen::MatrixXcd voltages = Eigen::MatrixXcd::Zero(all.values.rows(), std::ssize(layout.nodes));
  Eigen::MatrixXcd currents = voltages;
  for (Eigen::Index k = 0; k < all.values.cols(); ++k) {
    const Channel& channel = layout.channels[k];
    (channel.quantity == Quantity::voltage ? voltages : currents)
        .col(static_cast<Eigen::Index>(channel.node)) = all.values.col(k);
  }
  for (Eigen::Index k = 0; k < currents.cols(); ++k) {
    if (std::ranges::count(layout.unmetered, layout.nodes[k].bus) > 0)
      currents.col(k).setConstant(std::nan(""));
  }
  return {std::move(all.times), std::move(voltages), std::move(currents)};
}

/// Keeps its events for Python to fetch, so that none of its work needs the interpreter.
class BufferedMonitor {
 public:
  BufferedMonitor(const Model& model, const MonitorOptions& options)
      : monitor_(
            model, [this](const Event& event) { lines_.push_back(to_json(event)); }, options) {}

  Names feed(double time, const Eigen::VectorXcd& voltages, const Eigen::VectorXcd& currents) {
    const std::lock_guard lock(mutex_);
    monitor_.feed(time, voltages, currents);
    return std::exchange(lines_, {});
  }
  Names finish() {
    const std::lock_guard lock(mutex_);
    monitor_.finish();
    return std::exchange(lines_, {});
  }
  Model model() {
    const std::lock_guard lock(mutex_);
    return monitor_.model();
  }
  std::string summary() {
    const std::lock_guard lock(mutex_);
    return to_json(monitor_.summary());
  }

 private:
  std::mutex mutex_;
  Names lines_;
  Monitor monitor_;
};

/// Calls `work` with the options, and without the GIL.
template <class Options, class... Arguments, class Result>
auto with_options(Options (*read)(const Keywords&), Result (*work)(const Options&, Arguments...)) {
  return [read, work](Arguments... arguments, const py::dict& given) {
    const Options options = read(Keywords(given));
    const py::gil_scoped_release released;
    return work(options, arguments...);
  };
}

void bind_errors(py::module_& module) {
  const auto error = py::register_exception<Error>(module, "Error");
  py::register_exception<InputError>(module, "InputError",
                                     py::make_tuple(error, py::handle(PyExc_ValueError)));
  py::register_exception<OutputError>(module, "OutputError",
                                      py::make_tuple(error, py::handle(PyExc_OSError)));
  py::register_exception<UnidentifiableError>(module, "UnidentifiableError", error);
}

void bind_data(py::module_& module) {
  py::class_<Recording>(module, "Recording")
      .def(py::init(
          [](const Names& nodes, Eigen::MatrixXcd v, Eigen::MatrixXcd i, Eigen::VectorXd time) {
            return Recording(nodes_of(nodes), std::move(v), std::move(i), std::move(time));
          }))
      .def("nodes", [](const Recording& self) { return names_of(self.nodes()); })
      .def("notices", &Recording::notices)
      .def("between", &Recording::between)
      .def("arrays", arrays_of, WithoutGil());
  py::class_<Model>(module, "Model")
      .def(py::init([](const Names& nodes, const decltype(Model::admittance)& y,
                       const std::string& source, std::optional<double> volts) {
        Model model{.nodes = nodes_of(nodes),
                    .admittance = y,
                    .branches = {},
                    .source_bus = source,
                    .source_volts = volts};
        check_model(model);
        if (!source.empty() && std::ranges::count(model.nodes, source, &Node::bus) == 0) {
          throw InputError("the source '" + source + "' is no bus of the model. Name one");
        }
        model.branches = branches_of(model);
        return model;
      }))
      .def("nodes", [](const Model& self) { return names_of(self.nodes); })
      .def_readonly("admittance", &Model::admittance)
      .def_readonly("source", &Model::source_bus)
      .def_readonly("inferred_buses", &Model::inferred_buses)
      .def("branches",
           [](const Model& self) {
             return format_branch_table(self.branches.empty() ? branches_of(self) : self.branches);
           })
      .def("impedances",
           [](const Model& self) {
             return format_impedance_table(self.branches.empty() ? branches_of(self)
                                                                 : self.branches);
           })
      .def("sensors", [](const Model& self) { return format_sensor_table(self.sensors); })
      .def("save", py::overload_cast<const Model&, const Path&>(write_model), WithoutGil())
      .def("export", export_model, WithoutGil());
  module.def("read_model", read_model, WithoutGil());
  module.def("read_recording", with_options(
                                   read_options, +[](const ReadOptions& options, const Path& path) {
                                     return read_recording(path, options);
                                   }));
  module.def("phasor_column",
             [](const std::string& name)
                 -> std::optional<std::tuple<std::string, bool, int, std::optional<double>>> {
               const std::optional<ColumnName> found = parse_column_name(name);
               if (!found || found->node.bus.empty()) return std::nullopt;
               return std::tuple(found->node.name(), found->quantity == Quantity::voltage,
                                 found->is_bare ? -1 : int(found->part), found->scale);
             });
}

template <class Result>
py::class_<Result> bind_result(py::module_& module, const char* name) {
  return py::class_<Result>(module, name)
      .def_readonly("model", &Result::model)
      .def("summary", [](const Result& self) { return one_line(encode_summary(self)); })
      .def("save", py::overload_cast<const Result&, const Path&>(write_model), WithoutGil());
}

void bind_estimators(py::module_& module) {
  bind_result<Identification>(module, "Identification")
      .def("brief", [](const Identification& self) { return self.summary.brief(); });
  bind_result<Update>(module, "Update").def("brief", &Update::brief);
  module.def("identify",
             with_options(
                 identify_options, +[](const IdentifyOptions& options, const Recording& data) {
                   return identify(data, options);
                 }));
  module.def("update",
             with_options(
                 update_options, +[](const UpdateOptions& options, const Recording& data,
                                     const Model& model) { return update(data, model, options); }));
  module.def(
      "check",
      with_options(
          identify_options, +[](const IdentifyOptions& options, const Recording& data) {
            return check(data, {options.source_bus, options.threads, options.progress}).json();
          }));
  module.def(
      "compare",
      [](const Model& model, const Model& truth, const std::optional<Names>& nodes) {
        return (nodes ? compare(model, truth, nodes_of(*nodes)) : compare(model, truth)).json();
      },
      WithoutGil());
  module.def("simulate", with_options(
                             simulate_options, +[](const SimulateOptions& options,
                                                   const Path& feeder, const Path& folder) {
                               const SimulateSummary summary = simulate(feeder, folder, options);
                               return std::pair(summary.event_samples, summary.notices);
                             }));
  py::class_<BufferedMonitor>(module, "Monitor")
      .def(py::init([](const Model& model, const py::dict& given) {
        return std::make_unique<BufferedMonitor>(model, monitor_options(Keywords(given)));
      }))
      .def("feed", &BufferedMonitor::feed, WithoutGil())
      .def("finish", &BufferedMonitor::finish, WithoutGil())
      .def("model", &BufferedMonitor::model, WithoutGil())
      .def("summary", &BufferedMonitor::summary, WithoutGil());
}

}  // namespace
}  // namespace gridid

PYBIND11_MODULE(_core, module) {
  module.attr("version") = GRIDID_VERSION;
  gridid::bind_errors(module);
  gridid::bind_data(module);
  gridid::bind_estimators(module);
  gridid::bind_cluster(module);
}
