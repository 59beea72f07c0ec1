// A model as an OpenDSS script.

#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <cmath>
#include <numbers>
#include <set>

#include "base/matrix.hpp"
#include "base/names.hpp"
#include "base/text.hpp"
#include "io/models/circuits.hpp"
#include "io/text/csv_cells.hpp"

namespace gridid::io {
namespace {

using Eigen::MatrixXcd;
using std::numbers::sqrt3;

/// OpenDSS needs a frequency only to turn capacitances into the admittances that they came from.
constexpr double kRadiansPerSecond = 2 * std::numbers::pi * 60;
constexpr double kRatingKva = 1000;

std::string triangle(const Eigen::MatrixXd& matrix) {
  std::string text;
  for (Index i = 0; i < matrix.rows(); ++i) {
    for (Index j = 0; j <= i; ++j)
      text += fmt::format("{}{}", j > 0 ? " " : i > 0 ? " | " : "[", matrix(i, j));
  }
  return text + ']';
}

class Script {
 public:
  Script(const Model& model, const Equipment& equipment) : model_(model), equipment_(equipment) {}

  CircuitFile write() && {
    add("! Written by gridid. It has no loads, and its ratings are placeholders.");
    name_buses();
    const network::BusNodes& source = equipment_.buses[equipment_.source];
    const bool has_three = source.nodes.size() == 3;
    add("Clear\nSet DefaultBaseFrequency=60");
    add("New Circuit.gridid bus1={} phases={} basekv={} pu=1 mvasc3=1e7 mvasc1=1e7",
        terminal(equipment_.source, source.nodes), source.nodes.size(),
        equipment_.volts[equipment_.source] * (has_three ? sqrt3 : 1) / 1e3);
    for (const Apparatus& apparatus : equipment_.series) add_apparatus(apparatus);
    for (std::size_t bus = 0; bus < names_.size(); ++bus) add_shunt(bus);
    std::set<std::string> bases;
    for (const double volts : equipment_.volts)
      bases.insert(fmt::format("{:.4g}", volts * sqrt3 / 1e3));
    add("Set VoltageBases=[{}]\nCalcVoltageBases", fmt::join(bases, " "));
    tell("renamed, as OpenDSS would misread them", renamed_);
    tell("of no usual connection, so written as reactors between their nodes", unusual_);
    tell("with one impedance for all phases, where the model's differ", simplified_);
    tell("not estimated, so with stand-in impedances", stand_ins_);
    return std::move(file_);
  }

 private:
  template <class... Values>
  void add(fmt::format_string<Values...> form, Values&&... values) {
    file_.text += fmt::format(form, std::forward<Values>(values)...) + '\n';
  }
  void tell(std::string_view what, const std::vector<std::string>& names) {
    if (!names.empty())
      file_.notices.push_back(fmt::format("{}: {}", what, base::name_some(names)));
  }

  /// A script has no quoting that holds for every name, and takes no heed of case.
  void name_buses() {
    std::set<std::string> taken;
    for (const network::BusNodes& bus : equipment_.buses) {
      std::string plain = bus.name;
      std::ranges::replace_if(
          plain, [](unsigned char c) { return c > 127 || (std::isalnum(c) == 0 && c != '-'); },
          '_');
      std::string name = plain;
      for (int k = 2; !taken.insert(base::ascii_lowercase(name)).second; ++k)
        name = fmt::format("{}_{}", plain, k);
      names_.push_back(name);
      if (name == bus.name) continue;
      renamed_.push_back(fmt::format("{} is {}", quotable(bus.name), name));
      std::string original = bus.name;
      std::ranges::replace_if(
          original, [](unsigned char c) { return c < ' '; }, '?');
      add("! {} is the bus {}", name, original);
    }
  }

  [[nodiscard]] std::string terminal(std::size_t bus, const NodeList& nodes) const {
    std::string text = names_[bus];
    for (const Index node : nodes) text += fmt::format(".{}", model_.nodes[node].phase);
    return text;
  }

  std::string unique(const std::string& wanted) {
    std::string name = wanted;
    for (int k = 2; !elements_.insert(base::ascii_lowercase(name)).second; ++k)
      name = fmt::format("{}_{}", wanted, k);
    return name;
  }

  void add_apparatus(const Apparatus& apparatus) {
    const auto& [element, branch, connection, impedance] = apparatus;
    const std::string name = unique(names_[element.from] + '_' + names_[element.to]);
    const std::string ends = branch.from + '-' + branch.to;
    if (branch.status != Status::estimated) {
      add("! Its impedance is {}:", base::name_of(branch.status));
      stand_ins_.push_back(ends);
    }
    if (connection == Connection::line) {
      add_line(name, apparatus);
    } else if (connection == Connection::other) {
      unusual_.push_back(ends);
      std::vector<std::string> nodes;
      for (const Index node : element.from_nodes) nodes.push_back(terminal(element.from, {node}));
      for (const Index node : element.to_nodes) nodes.push_back(terminal(element.to, {node}));
      add_reactors(name, nodes, element.stamp, 1e-13 * element.stamp.norm());
    } else if (connection == Connection::by_phase) {
      if (!impedance.isDiagonal(1e-2) && branch.status == Status::estimated)
        simplified_.push_back(ends);
      for (Index p = 0; p < impedance.rows(); ++p) add_single_phase(name, apparatus, p);
    } else {
      const std::complex<double> ohms = positive_sequence(impedance);
      const bool is_even =
          (impedance.diagonal().array() - impedance(0, 0)).abs().maxCoeff() < 1e-2 * std::abs(ohms);
      if (!is_even && branch.status == Status::estimated) simplified_.push_back(ends);
      add_three_phase(name, apparatus, ohms);
    }
  }

  void add_line(const std::string& name, const Apparatus& apparatus) {
    const auto& [element, branch, connection, impedance] = apparatus;
    const Index phases = impedance.rows();
    add("New Line.{} phases={} bus1={} bus2={}", name, phases,
        terminal(element.from, element.from_nodes), terminal(element.to, element.to_nodes));
    // OpenDSS takes no matrices for a switch.
    if (branch.kind == BranchKind::closed_switch) {
      const std::complex<double> ohms = positive_sequence(impedance);
      add("~ switch=yes r1={0} x1={1} r0={0} x0={1} c1=0 c0=0 length=1", ohms.real(), ohms.imag());
      return;
    }
    add("~ length=1 units=none\n~ rmatrix={}\n~ xmatrix={}\n~ cmatrix={}",
        triangle(impedance.real()), triangle(impedance.imag()),
        triangle(Eigen::MatrixXd::Zero(phases, phases)));
  }

  /// Per cent on the `to` winding's voltage. OpenDSS puts a default in the place of a zero
  /// reactance.
  static std::string impedance_words(std::complex<double> ohms, double volts, double kva) {
    const std::complex<double> percent = 100.0 * ohms * kva * 1e3 / (volts * volts);
    return fmt::format("kvas=[{0} {0}] %rs=[{1} {1}] xhl={2}", kva, percent.real() / 2,
                       percent.imag() != 0 ? percent.imag() : 1e-9);
  }

  void add_single_phase(const std::string& name, const Apparatus& apparatus, Index p) {
    const network::SeriesElement& element = apparatus.element;
    const double from = equipment_.volts[element.from];
    const double to = equipment_.volts[element.to];
    const double tapped = element.ratio(p, p).real() * from;
    add("New Transformer.{} phases=1 windings=2 bank={} buses=[{} {}] kvs=[{} {}] taps=[1 {}]\n~ "
        "{} ppm_antifloat=0",
        unique(fmt::format("{}_{}", name, model_.nodes[element.to_nodes[p]].phase)), name,
        terminal(element.from, {element.from_nodes[p]}),
        terminal(element.to, {element.to_nodes[p]}), from / 1e3, to / 1e3, tapped / to,
        impedance_words(apparatus.impedance(p, p), tapped, kRatingKva));
  }

  void add_three_phase(const std::string& name, const Apparatus& apparatus,
                       std::complex<double> ohms) {
    const auto& [element, branch, connection, impedance] = apparatus;
    const double from = sqrt3 * equipment_.volts[element.from];
    const double to = from * branch.ratio;
    // OpenDSS shifts the side of the lower voltage.
    const bool lags = (branch.shift_deg < 0) == (branch.ratio <= 1);
    add("New Transformer.{} phases=3 windings=2 buses=[{} {}] conns=[{} {}] kvs=[{} {}] "
        "leadlag={}\n~ {} ppm_antifloat={}",
        name, names_[element.from], names_[element.to],
        connection == Connection::wye_delta ? "wye" : "delta",
        connection == Connection::delta_wye ? "wye" : "delta", from / 1e3, to / 1e3,
        lags ? "lag" : "lead", impedance_words(ohms, to, 3 * kRatingKva),
        connection == Connection::delta_wye ? 0 : 0.01);
  }

  /// Any symmetric matrix is a set of admittances between its nodes, and from each to ground.
  void add_reactors(const std::string& name, const std::vector<std::string>& nodes,
                    const MatrixXcd& y, double negligible) {
    for (Index i = 0; i < y.rows(); ++i) {
      for (Index j = 0; j <= i; ++j) {
        const std::complex<double> siemens = i == j ? y.row(i).sum() : -y(i, j);
        if (std::abs(siemens) <= negligible) continue;
        const std::complex<double> ohms = 1.0 / siemens;
        add("New Reactor.{} phases=1 bus1={} bus2={} z=[{} {}]", unique(name + "_part"), nodes[i],
            i == j ? nodes[i].substr(0, nodes[i].rfind('.')) + ".0" : nodes[j], ohms.real(),
            ohms.imag());
      }
    }
  }

  void add_shunt(std::size_t bus) {
    const network::BusNodes& own = equipment_.buses[bus];
    const double volts = equipment_.volts[bus];
    // A tenth of a volt-ampere, and what rounding leaves beside a switch.
    const double negligible = 0.1 / (volts * volts) +
                              1e-15 * std::abs(model_.admittance.coeff(own.nodes[0], own.nodes[0]));
    MatrixXcd rest = own.shunt;
    const Eigen::MatrixXd susceptance = rest.imag();
    if (susceptance.diagonal().minCoeff() > negligible) {
      const std::string name =
          unique(names_[bus] +
                 (susceptance.diagonal().maxCoeff() * volts * volts > 1e4 ? "_bank" : "_charging"));
      add("New Capacitor.{} phases={} bus1={} kv={} cmatrix={}", name, own.nodes.size(),
          terminal(bus, own.nodes), volts * (own.nodes.size() > 1 ? sqrt3 : 1) / 1e3,
          triangle(susceptance * 1e6 / kRadiansPerSecond));
      rest.imag().setZero();
    }
    std::vector<std::string> nodes;
    for (const Index node : own.nodes) nodes.push_back(terminal(bus, {node}));
    add_reactors(names_[bus], nodes, rest, negligible);
  }

  const Model& model_;
  const Equipment& equipment_;
  CircuitFile file_;
  std::vector<std::string> names_;
  std::set<std::string> elements_;
  std::vector<std::string> renamed_;
  std::vector<std::string> unusual_;
  std::vector<std::string> simplified_;
  std::vector<std::string> stand_ins_;
};

}  // namespace

CircuitFile format_opendss(const Model& model, const Equipment& equipment) {
  return Script(model, equipment).write();
}

}  // namespace gridid::io
