#include "io/results/report.hpp"

#include <cmath>
#include <string_view>

#include "base/names.hpp"
#include "io/text/json_optional.hpp"

namespace gridid::io {

/// page.html with its style and scripts, which the build puts together.
extern const std::string_view kReportPage;

namespace {

/// Five digits are all that the page shows, and keep it small.
Json brief(double value) {
  if (!std::isnormal(value)) return value == 0 ? Json(0) : Json();
  const double scale = std::pow(10.0, 4 - std::floor(std::log10(std::abs(value))));
  return std::round(value * scale) / scale;
}

Json encode(const Branch& branch) {
  Json impedances = Json::array();
  for (const Impedance& z : branch.impedances) {
    impedances.push_back({z.phase_i, z.phase_j, brief(z.ohms.real()), brief(z.ohms.imag()),
                          brief(z.r_se), brief(z.x_se), base::name_of(z.status)});
  }
  Json z1;
  if (const auto& z = branch.positive_sequence; z && z->status != Status::unobservable)
    z1 = {brief(z->ohms.real()), brief(z->ohms.imag()), brief(z->r_se), brief(z->x_se)};
  return {{"from", branch.from},
          {"to", branch.to},
          {"phases", branch.phases},
          {"kind", base::name_of(branch.kind)},
          {"status", base::name_of(branch.status)},
          {"ratio", brief(branch.ratio)},
          {"shift", brief(branch.shift_deg)},
          {"confidence", or_null(branch.confidence)},
          {"runner_up",
           branch.runner_up ? Json(branch.runner_up->from + " – " + branch.runner_up->to) : Json()},
          {"impedances", impedances},
          {"z1", z1}};
}

/// Within a script, only `<` can end it.
std::string as_script_text(const Json& json) {
  std::string text;
  for (const char c : json.dump(-1, ' ', false, Json::error_handler_t::replace)) {
    if (c == '<')
      text += "\\u003c";
    else
      text += c;
  }
  return text;
}

}  // namespace

Json encode_for_report(const std::vector<Residual>& residuals) {
  Json list = Json::array();
  for (const auto& [sample, time, per_unit] : residuals)
    list.push_back({sample, std::isfinite(time) ? Json(time) : Json(), brief(per_unit)});
  return list;
}

Json encode_for_report(const Eigen::SparseMatrix<std::complex<double>>& matrix) {
  Json entries = Json::array();
  for (Eigen::Index column = 0; column < matrix.outerSize(); ++column) {
    for (Eigen::SparseMatrix<std::complex<double>>::InnerIterator entry(matrix, column); entry;
         ++entry) {
      if (entry.row() >= column && entry.value() != 0.0)
        entries.push_back({entry.row(), column, brief(std::abs(entry.value()))});
    }
  }
  return entries;
}

std::string format_report(const Model& model, const RunRecord& run) {
  Json data = run.report;
  data["version"] = GRIDID_VERSION;
  data["summary"] = run.summary;
  data["source"] = model.source_bus;
  data["inferred"] = model.inferred_buses;
  data["admittance"] = encode_for_report(model.admittance);
  Json nodes = Json::array();
  for (const Node& node : model.nodes) nodes.push_back(node.name());
  Json branches = Json::array();
  for (const Branch& branch : model.branches) branches.push_back(encode(branch));
  Json sensors = Json::array();
  for (const Sensor& sensor : model.sensors) {
    sensors.push_back({sensor.node.name(), base::name_of(sensor.quantity), brief(sensor.noise),
                       brief(std::abs(sensor.gain) - 1), brief(std::arg(sensor.gain)),
                       brief(sensor.missing), sensor.spikes, sensor.problem, brief(sensor.drift),
                       brief(sensor.jitter)});
  }
  for (const Meter& one : model.meters) {
    data["meters"].push_back({one.meter, one.terminal, one.phase, brief(one.confidence),
                              one.transformer, brief(one.supply_ohms.real()),
                              brief(one.supply_r_se), brief(one.watts), one.recorded_phase,
                              one.recorded_transformer});
  }
  for (const auto& [bus, x, y] : model.locations) data["locations"].push_back({bus, x, y});
  data["nodes"] = std::move(nodes);
  data["branches"] = std::move(branches);
  data["sensors"] = std::move(sensors);
  constexpr std::string_view kPlace = "{{data}}";
  std::string page(kReportPage);
  return page.replace(page.find(kPlace), kPlace.size(), as_script_text(data));
}

}  // namespace gridid::io
