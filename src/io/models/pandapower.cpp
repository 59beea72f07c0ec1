// A model's positive sequence as the JSON of `pandapower.from_json`.

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/names.hpp"
#include "io/models/circuits.hpp"
#include "io/results/run_record.hpp"

namespace gridid::io {
namespace {

using std::numbers::sqrt3;

constexpr double kRatingMva = 1;

/// A pandas frame, from rows that all have the same keys.
Json frame(const Json& rows) {
  Json table{{"columns", Json::array()}, {"index", Json::array()}, {"data", Json::array()}};
  Json types = Json::object();
  for (const auto& [key, value] : rows.front().items()) {
    table["columns"].push_back(key);
    types[key] = value.is_boolean()          ? "bool"
                 : value.is_number_integer() ? "uint32"
                 : value.is_number()         ? "float64"
                                             : "object";
  }
  for (const Json& row : rows) {
    table["index"].push_back(table["index"].size());
    Json& cells = table["data"].emplace_back(Json::array());
    for (const Json& value : row) cells.push_back(value);
  }
  return {{"_module", "pandas.core.frame"},
          {"_class", "DataFrame"},
          {"_object", table.dump(-1, ' ', true, Json::error_handler_t::replace)},
          {"orient", "split"},
          {"dtype", types}};
}

/// Row by row, what a matrix does to equal phasors in these directions, in each one's own.
Eigen::VectorXcd under_even_load(const Eigen::MatrixXcd& matrix,
                                 const Eigen::VectorXcd& directions) {
  return (matrix * directions).cwiseQuotient(directions);
}

/// pandapower spreads all power over three phases, so fewer carry it with more drop.
Eigen::VectorXcd ohms_by_phase(const Apparatus& apparatus, const Equipment& equipment) {
  return under_even_load(apparatus.impedance, equipment.directions(apparatus.element.to_nodes)) *
         3.0 / static_cast<double>(apparatus.impedance.rows());
}

Json line(const Apparatus& apparatus, const std::string& name, std::complex<double> ohms) {
  // Its power flow starts from one that divides by each reactance.
  const double reactance = std::abs(ohms.imag()) > 1e-9 ? ohms.imag() : 1e-9;
  return {{"name", name},
          {"std_type", nullptr},
          {"from_bus", apparatus.element.from},
          {"to_bus", apparatus.element.to},
          {"length_km", 1.0},
          {"r_ohm_per_km", ohms.real()},
          {"x_ohm_per_km", reactance},
          {"c_nf_per_km", 0.0},
          {"g_us_per_km", 0.0},
          {"max_i_ka", 1.0},
          {"df", 1.0},
          {"parallel", 1},
          {"type", nullptr},
          {"in_service", true}};
}

Json transformer(const Apparatus& apparatus, const std::string& name, std::complex<double> ohms,
                 const Equipment& equipment) {
  const Branch& branch = apparatus.branch;
  const double from_kv = sqrt3 * equipment.volts[apparatus.element.from] / 1e3;
  const double to_kv = from_kv * apparatus.ratio;
  const std::complex<double> percent = 100.0 * ohms * kRatingMva / (to_kv * to_kv);
  const double reactance = std::max(percent.imag(), 1e-7);
  const double resistance = std::max(percent.real(), 0.0);
  return {{"name", name},
          {"std_type", nullptr},
          {"hv_bus", apparatus.element.from},
          {"lv_bus", apparatus.element.to},
          {"sn_mva", kRatingMva},
          {"vn_hv_kv", from_kv},
          {"vn_lv_kv", to_kv},
          {"vk_percent", std::hypot(resistance, reactance)},
          {"vkr_percent", resistance},
          {"pfe_kw", 0.0},
          {"i0_percent", 0.0},
          {"shift_degree", branch.phases.size() == 3 ? -branch.shift_deg : 0.0},
          {"tap_side", nullptr},
          {"tap_neutral", 0.0},
          {"tap_min", 0.0},
          {"tap_max", 0.0},
          {"tap_step_percent", 0.0},
          {"tap_step_degree", 0.0},
          {"tap_pos", 0.0},
          {"tap_phase_shifter", false},
          {"parallel", 1},
          {"df", 1.0},
          {"in_service", true}};
}

/// The impedance that pandapower will find in a row of its lines or transformers.
std::complex<double> ohms_in(const Json& row) {
  if (row.contains("r_ohm_per_km"))
    return {row["r_ohm_per_km"].get<double>(), row["x_ohm_per_km"].get<double>()};
  const double whole = row["vk_percent"];
  const double real = row["vkr_percent"];
  const double kv = row["vn_lv_kv"];
  return std::complex(real, std::sqrt(whole * whole - real * real)) * kv * kv / (100 * kRatingMva);
}

/// The branch whose drop under an even load is least like the model's, in its worst phase.
class WorstDrop {
 public:
  void add(const std::string& name, const Json& row, const Eigen::VectorXcd& ohms) {
    const double share =
        (ohms.array() - ohms_in(row)).abs().maxCoeff() / ohms.cwiseAbs().maxCoeff();
    if (share > kWorthTelling) ++count_;
    if (share > share_) std::tie(share_, name_) = std::pair(share, name);
  }
  void report(std::vector<std::string>& notices) const {
    if (count_ == 0) return;
    notices.push_back(fmt::format(
        "read back, the drop in a phase under an even load differs from the model's on {} "
        "branches, most on {}: by {:.3g}%",
        count_, name_, 100 * share_));
  }

 private:
  static constexpr double kWorthTelling = 1e-3;
  std::size_t count_ = 0;
  double share_ = 0;
  std::string name_;
};

}  // namespace

CircuitFile format_pandapower(const Equipment& equipment) {
  Json tables{{"bus", Json::array()},
              {"line", Json::array()},
              {"trafo", Json::array()},
              {"switch", Json::array()},
              {"shunt", Json::array()}};
  for (std::size_t k = 0; k < equipment.buses.size(); ++k) {
    const network::BusNodes& bus = equipment.buses[k];
    const double volts = equipment.volts[k];
    tables["bus"].push_back({{"name", bus.name},
                             {"vn_kv", sqrt3 * volts / 1e3},
                             {"type", "b"},
                             {"zone", nullptr},
                             {"in_service", true}});
    const std::complex<double> mva =
        std::conj(under_even_load(bus.shunt, equipment.directions(bus.nodes)).sum()) * volts *
        volts / 1e6;
    if (std::abs(mva) < 1e-6) continue;
    tables["shunt"].push_back({{"bus", k},
                               {"name", bus.name},
                               {"q_mvar", mva.imag()},
                               {"p_mw", mva.real()},
                               {"vn_kv", sqrt3 * volts / 1e3},
                               {"step", 1},
                               {"max_step", 1},
                               {"in_service", true}});
  }
  std::vector<std::string> narrow;
  std::vector<std::string> switches;
  WorstDrop worst;
  for (const Apparatus& apparatus : equipment.series) {
    const std::string name = apparatus.branch.from + '-' + apparatus.branch.to;
    if (apparatus.branch.phases.size() < 3) narrow.push_back(name);
    const Eigen::VectorXcd ohms = ohms_by_phase(apparatus, equipment);
    if (apparatus.branch.kind == BranchKind::closed_switch) {
      switches.push_back(name);
      tables["switch"].push_back({{"bus", apparatus.element.from},
                                  {"element", apparatus.element.to},
                                  {"et", "b"},
                                  {"type", nullptr},
                                  {"closed", true},
                                  {"name", name},
                                  {"z_ohm", 0.0},
                                  {"in_ka", 1.0}});
    } else if (apparatus.branch.kind == BranchKind::line) {
      tables["line"].push_back(line(apparatus, name, ohms.mean()));
      worst.add(name, tables["line"].back(), ohms);
    } else {
      tables["trafo"].push_back(transformer(apparatus, name, ohms.mean(), equipment));
      worst.add(name, tables["trafo"].back(), ohms);
    }
  }
  tables["ext_grid"].push_back({{"name", "source"},
                                {"bus", equipment.source},
                                {"vm_pu", 1.0},
                                {"va_degree", 0.0},
                                {"slack_weight", 1.0},
                                {"in_service", true}});
  // Later releases convert from this version's tables.
  Json net{{"version", "2.14.0"},
           {"format_version", "2.14.0"},
           {"name", "gridid"},
           {"sn_mva", kRatingMva}};
  for (const auto& [name, rows] : tables.items()) {
    if (!rows.empty()) net[name] = frame(rows);
  }
  CircuitFile file{
      Json{{"_module", "pandapower.auxiliary"}, {"_class", "pandapowerNet"}, {"_object", net}}.dump(
          1, ' ', false, Json::error_handler_t::replace) +
          '\n',
      {"only the positive sequence is kept: unbalance, the coupling of phases, the zero sequence "
       "and the taps of single phases are lost"}};
  if (!narrow.empty())
    file.notices.push_back("with fewer than three phases, so as three that give the same drop: " +
                           base::name_some(narrow));
  if (!switches.empty())
    file.notices.push_back("switches, so without their impedance: " + base::name_some(switches));
  worst.report(file.notices);
  return file;
}

}  // namespace gridid::io
