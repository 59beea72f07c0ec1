// The library for Python, as thinly as it goes: gridid/*.py gives it its shape and its types.

#include <pybind11/complex.h>
#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>
#include <pybind11/stl/filesystem.h>

#include <algorithm>
#include <cmath>
#include <mutex>
#include <tuple>
#include <utility>

#include "base/names.hpp"
#include "cluster_bindings.hpp"
#include "gridid/check.hpp"
#include "gridid/compare.hpp"
#include "gridid/error.hpp"
#include "gridid/export.hpp"
#include "gridid/meters.hpp"
#include "gridid/placement.hpp"
#include "gridid/simulate.hpp"
#include "io/recordings/frame_source.hpp"
#include "io/results/branch_tables.hpp"
#include "io/results/event_json.hpp"
#include "io/results/meter_rows.hpp"
#include "io/results/operation_table.hpp"
#include "io/results/sensor_table.hpp"
#include "io/results/summaries.hpp"
#include "network/elements.hpp"
#include "options.hpp"
#include "recording/memory_source.hpp"
#include "track/alignment.hpp"

namespace py = pybind11;

namespace gridid {
namespace {

using Path = std::filesystem::path;
using WithoutGil = py::call_guard<py::gil_scoped_release>;

Names names_of(const std::vector<Node>& nodes) {
  Names names(nodes.size());
  std::ranges::transform(nodes, names.begin(), &Node::name);
  return names;
}

/// The times, and the voltages and currents by node.
std::tuple<Eigen::VectorXd, Eigen::MatrixXcd, Eigen::MatrixXcd> arrays_of(
    const Recording& recording) {
  const recording::SampleLayout& layout = recording.source().layout();
  recording::SampleBlock all = recording::read_whole(recording.source());
  Eigen::MatrixXcd voltages = Eigen::MatrixXcd::Zero(all.values.rows(), std::ssize(layout.nodes));
  Eigen::MatrixXcd currents = voltages;
  for (Eigen::Index k = 0; k < all.values.cols(); ++k) {
    const recording::Channel& channel = layout.channels[k];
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
        track::check_model(model);
        if (!source.empty() && std::ranges::count(model.nodes, source, &Node::bus) == 0) {
          throw InputError("the source '" + source + "' is no bus of the model. Name one");
        }
        model.branches = network::branches_of(model);
        return model;
      }))
      .def("nodes", [](const Model& self) { return names_of(self.nodes); })
      .def_readonly("admittance", &Model::admittance)
      .def_readonly("source", &Model::source_bus)
      .def_readonly("inferred_buses", &Model::inferred_buses)
      .def("branches",
           [](const Model& self) {
             return io::format_branch_table(self.branches.empty() ? network::branches_of(self)
                                                                  : self.branches);
           })
      .def("impedances",
           [](const Model& self) {
             return io::format_impedance_table(self.branches.empty() ? network::branches_of(self)
                                                                     : self.branches);
           })
      .def("sensors", [](const Model& self) { return io::format_sensor_table(self.sensors); })
      .def("meters", [](const Model& self) { return io::format_meter_rows(self.meters); })
      .def("place_sensors",
           [](const Model& self, std::size_t count) { return place_sensors(self, count).json(); })
      .def("save", py::overload_cast<const Model&, const Path&>(write_model), WithoutGil())
      .def("export", export_model, WithoutGil());
  module.def("read_model", read_model, WithoutGil());
  module.def("read_recording", with_options(
                                   read_options, +[](const ReadOptions& options, const Path& path) {
                                     return read_recording(path, options);
                                   }));
  module.def(
      "read_frame",
      [](const std::vector<std::string>& names, const std::vector<std::string>& kinds,
         const Eigen::MatrixXcd& values, Eigen::VectorXd times) {
        return Recording(io::open_frame(names, kinds, values, std::move(times)));
      },
      WithoutGil());
}

template <class Result>
py::class_<Result> bind_result(py::module_& module, const char* name) {
  return py::class_<Result>(module, name)
      .def_readonly("model", &Result::model)
      .def("operations",
           [](const Result& self) { return io::format_operation_table(self.operations); })
      .def("summary", [](const Result& self) { return io::one_line(io::encode_summary(self)); })
      .def("save", py::overload_cast<const Result&, const Path&>(write_model), WithoutGil());
}

template <class Data>
void bind_estimators_of(py::module_& module) {
  module.def("identify",
             with_options(
                 identify_options, +[](const IdentifyOptions& options, const Data& data) {
                   return identify(data, options);
                 }));
  module.def("update",
             with_options(
                 update_options, +[](const UpdateOptions& options, const Data& data,
                                     const Model& model) { return update(data, model, options); }));
}

void bind_meters(py::module_& module) {
  py::class_<MeterReadings>(module, "MeterReadings")
      .def_readonly("notices", &MeterReadings::notices)
      .def("describe", describe, WithoutGil())
      .def("save", write_meters, WithoutGil());
  module.def("holds_meters", with_options(
                                 read_options, +[](const ReadOptions& options, const Path& path) {
                                   return holds_meters(path, options);
                                 }));
  module.def("read_meters", with_options(
                                read_options, +[](const ReadOptions& options, const Path& path) {
                                  return read_meters(path, options);
                                }));
}

void bind_estimators(py::module_& module) {
  bind_result<Identification>(module, "Identification")
      .def("brief", [](const Identification& self) { return self.summary.brief(); });
  bind_result<Update>(module, "Update").def("brief", &Update::brief);
  bind_estimators_of<Recording>(module);
  bind_estimators_of<MeterReadings>(module);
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
  gridid::bind_meters(module);
  gridid::bind_estimators(module);
  gridid::bind_cluster(module);
}
