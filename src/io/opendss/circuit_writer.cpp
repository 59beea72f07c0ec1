// A model as an OpenDSS script.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <set>

#include "base/matrix.hpp"
#include "base/names.hpp"
#include "base/text.hpp"
#include "io/models/circuits.hpp"
#include "io/text/csv_cells.hpp"
#include "network/bus_matching.hpp"

namespace gridid::io {
namespace {

using Eigen::MatrixXcd;
using std::numbers::sqrt3;

/// OpenDSS needs a frequency only to turn capacitances into the admittances that they came from.
constexpr double kRadiansPerSecond = 2 * std::numbers::pi * 60;
constexpr double kRatingKva = 1000;
/// The share of an admittance that the rounding of a few operations leaves of it.
constexpr double kRoundingShare = 1e-13;

std::string triangle(const Eigen::MatrixXd& matrix) {
  std::string text;
  for (Index i = 0; i < matrix.rows(); ++i) {
    for (Index j = 0; j <= i; ++j)
      text += fmt::format("{}{}", j > 0 ? " " : i > 0 ? " | " : "[", matrix(i, j));
  }
  return text + ']';
}

/// Y of a ratio and then a series admittance, over the nodes before and after.
MatrixXcd stamp_of(const MatrixXcd& ratio, const MatrixXcd& series) {
  MatrixXcd ends(ratio.rows(), ratio.cols() + ratio.rows());
  ends << ratio, -MatrixXcd::Identity(ratio.rows(), ratio.rows());
  return ends.transpose() * series * ends;
}

/// Y of a three-phase transformer with a delta winding, which passes no zero sequence.
MatrixXcd delta_stamp(Connection connection, double ratio, double shift_deg,
                      std::complex<double> ohms) {
  const double angle =
      connection == Connection::delta_delta ? 0 : std::copysign(std::numbers::pi / 6, shift_deg);
  const MatrixXcd zero_sequence = MatrixXcd::Constant(3, 3, 1.0 / 3);
  const MatrixXcd others = MatrixXcd::Identity(3, 3) - zero_sequence;
  MatrixXcd quarter_turn(3, 3);
  quarter_turn << 0, -1, 1, 1, 0, -1, -1, 1, 0;
  MatrixXcd stamp = stamp_of(
      ratio * (std::cos(angle) * others + std::sin(angle) / sqrt3 * quarter_turn), others / ohms);
  if (connection == Connection::delta_wye) stamp.bottomRightCorner(3, 3) += zero_sequence / ohms;
  if (connection == Connection::wye_delta)
    stamp.topLeftCorner(3, 3) += zero_sequence * ratio * ratio / ohms;
  return stamp;
}

/// Each branch is the equipment that comes closest, and reactors for what that leaves of Y.
class Script {
 public:
  Script(const Model& model, const Equipment& equipment) : model_(model), equipment_(equipment) {}

  CircuitFile write() && {
    add("! Written by gridid. It has no loads, and its ratings are placeholders.");
    name_buses();
    const network::BusNodes& source = equipment_.buses[equipment_.source];
    for (const network::BusNodes& bus : equipment_.buses)
      left_.push_back(MatrixXcd::Zero(std::ssize(bus.nodes), std::ssize(bus.nodes)));
    add("Clear\nSet DefaultBaseFrequency=60");
    // OpenDSS spreads a source's phases evenly, and takes the voltage between neighbours.
    const bool is_of_three = source.nodes.size() > 1 && !equipment_.has_split_source;
    add("New Circuit.gridid bus1={} phases={} basekv={} pu=1 mvasc3=1e7 mvasc1=1e7",
        is_of_three ? names_[equipment_.source] + ".1.2.3"
                    : terminal(equipment_.source, source.nodes),
        is_of_three ? 3 : source.nodes.size(),
        equipment_.volts[equipment_.source] *
            (is_of_three ? sqrt3 : static_cast<double>(source.nodes.size())) / 1e3);
    for (const Apparatus& apparatus : equipment_.series) add_apparatus(apparatus);
    for (std::size_t bus = 0; bus < names_.size(); ++bus) add_shunt(bus);
    std::set<std::string> bases;
    for (const double volts : equipment_.volts)
      bases.insert(fmt::format("{:.4g}", volts * sqrt3 / 1e3));
    add("Set VoltageBases=[{}]\nCalcVoltageBases", fmt::join(bases, " "));
    tell("renamed, as OpenDSS would misread them", renamed_);
    tell("of no usual connection, so written as reactors between their nodes", unusual_);
    tell("with reactors beside them, for what their equipment cannot hold", completed_);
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

  void name_buses() {
    const network::BusNames plain = network::plain_bus_names(model_);
    for (const network::BusNodes& bus : equipment_.buses) {
      const std::string& name = names_.emplace_back(plain.at(bus.name));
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
    const network::SeriesElement& element = apparatus.element;
    const Branch& branch = apparatus.branch;
    const std::string name = unique(names_[element.from] + '_' + names_[element.to]);
    const std::string ends = branch.from + '-' + branch.to;
    if (branch.status != Status::estimated) {
      add("! Its impedance is {}:", base::name_of(branch.status));
      stand_ins_.push_back(ends);
    }
    MatrixXcd rest = element.stamp;
    if (apparatus.connection == Connection::line)
      rest -= add_line(name, apparatus);
    else if (apparatus.connection == Connection::by_phase)
      rest -= add_bank(name, apparatus);
    else if (apparatus.connection != Connection::other)
      rest -= add_three_phase(name, apparatus);
    const bool has_reactors = add_across(name, element, rest);
    if (has_reactors)
      (apparatus.connection == Connection::other ? unusual_ : completed_).push_back(ends);
  }

  /// Writes the reactors between the two buses, and leaves what remains to each bus.
  bool add_across(const std::string& name, const network::SeriesElement& element, MatrixXcd rest) {
    const Index m = std::ssize(element.from_nodes);
    const Index n = std::ssize(element.to_nodes);
    const double negligible = kRoundingShare * element.stamp.bottomLeftCorner(n, m).norm();
    bool has_any = false;
    for (Index i = 0; i < m; ++i) {
      for (Index j = 0; j < n; ++j) {
        const std::complex<double> siemens = -rest(m + j, i);
        if (std::abs(siemens) <= negligible) continue;
        has_any = true;
        add_reactor(name, terminal(element.from, {element.from_nodes[i]}),
                    terminal(element.to, {element.to_nodes[j]}), siemens);
        rest(i, i) -= siemens;
        rest(m + j, m + j) -= siemens;
      }
    }
    const NodeList from =
        network::places_in(equipment_.buses[element.from].nodes, element.from_nodes);
    const NodeList to = network::places_in(equipment_.buses[element.to].nodes, element.to_nodes);
    left_[element.from](from, from) += rest.topLeftCorner(m, m);
    left_[element.to](to, to) += rest.bottomRightCorner(n, n);
    return has_any;
  }

  // Each of these returns the Y that OpenDSS makes of what it wrote.

  MatrixXcd add_line(const std::string& name, const Apparatus& apparatus) {
    const network::SeriesElement& element = apparatus.element;
    const MatrixXcd& impedance = apparatus.impedance;
    const Index phases = impedance.rows();
    const MatrixXcd identity = MatrixXcd::Identity(phases, phases);
    add("New Line.{} phases={} bus1={} bus2={}", name, phases,
        terminal(element.from, element.from_nodes), terminal(element.to, element.to_nodes));
    // OpenDSS takes no matrices for a switch.
    if (apparatus.branch.kind == BranchKind::closed_switch &&
        impedance.isApprox(impedance(0, 0) * identity, kRoundingShare)) {
      add("~ switch=yes r1={0} x1={1} r0={0} x0={1} c1=0 c0=0 length=1", impedance(0, 0).real(),
          impedance(0, 0).imag());
    } else {
      add("~ length=1 units=none\n~ rmatrix={}\n~ xmatrix={}\n~ cmatrix={}",
          triangle(impedance.real()), triangle(impedance.imag()),
          triangle(Eigen::MatrixXd::Zero(phases, phases)));
    }
    return stamp_of(identity, element.series);
  }

  /// OpenDSS puts a default in the place of a reactance of zero.
  static std::complex<double> with_reactance(std::complex<double> ohms) {
    constexpr double kLeastShare = 1e-6;
    return {ohms.real(), std::max(ohms.imag(), kLeastShare * std::abs(ohms))};
  }

  /// Per cent on the `to` winding's voltage.
  static std::string impedance_words(std::complex<double> ohms, double volts, double kva) {
    const std::complex<double> percent = 100.0 * ohms * kva * 1e3 / (volts * volts);
    return fmt::format("kvas=[{0} {0}] %rs=[{1} {1}] xhl={2}", kva, percent.real() / 2,
                       percent.imag());
  }

  MatrixXcd add_bank(const std::string& name, const Apparatus& apparatus) {
    const network::SeriesElement& element = apparatus.element;
    const double from = equipment_.volts[element.from];
    const double to = equipment_.volts[element.to];
    const Eigen::VectorXcd ratios = element.ratio.diagonal().real();
    const Eigen::VectorXcd ohms = apparatus.impedance.diagonal().unaryExpr(&with_reactance);
    for (Index p = 0; p < ohms.size(); ++p) {
      const double tapped = ratios(p).real() * from;
      add("New Transformer.{} phases=1 windings=2 bank={} buses=[{} {}] kvs=[{} {}] taps=[1 {}]\n~ "
          "{} ppm_antifloat=0",
          unique(fmt::format("{}_{}", name, model_.nodes[element.to_nodes[p]].phase)), name,
          terminal(element.from, {element.from_nodes[p]}),
          terminal(element.to, {element.to_nodes[p]}), from / 1e3, to / 1e3, tapped / to,
          impedance_words(ohms(p), tapped, kRatingKva));
    }
    return stamp_of(ratios.asDiagonal(), ohms.cwiseInverse().asDiagonal());
  }

  MatrixXcd add_three_phase(const std::string& name, const Apparatus& apparatus) {
    const network::SeriesElement& element = apparatus.element;
    const Branch& branch = apparatus.branch;
    const Connection connection = apparatus.connection;
    // From the block between the buses, which no shunt is mixed into.
    const MatrixXcd of_one_ohm =
        delta_stamp(connection, branch.ratio, branch.shift_deg, 1).bottomLeftCorner(3, 3);
    const std::complex<double> ohms =
        with_reactance(of_one_ohm.squaredNorm() /
                       of_one_ohm.cwiseProduct(element.stamp.bottomLeftCorner(3, 3)).sum());
    const double from = sqrt3 * equipment_.volts[element.from];
    const double to = from * branch.ratio;
    // OpenDSS cannot solve a delta that has no way to ground at all.
    const double to_ground =
        std::abs(element.series.sum() + equipment_.buses[element.to].shunt.sum());
    const bool floats = connection != Connection::delta_wye &&
                        to_ground < 10 * kRoundingShare * element.series.norm();
    // OpenDSS shifts the side of the lower voltage.
    const bool lags = (branch.shift_deg < 0) == (branch.ratio <= 1);
    add("New Transformer.{} phases=3 windings=2 buses=[{} {}] conns=[{} {}] kvs=[{} {}] "
        "leadlag={}\n~ {} ppm_antifloat={}",
        name, names_[element.from], names_[element.to],
        connection == Connection::wye_delta ? "wye" : "delta",
        connection == Connection::delta_wye ? "wye" : "delta", from / 1e3, to / 1e3,
        lags ? "lag" : "lead", impedance_words(ohms, to, 3 * kRatingKva), floats ? 0.01 : 0);
    return delta_stamp(connection, branch.ratio, branch.shift_deg, ohms);
  }

  void add_reactor(const std::string& name, const std::string& from, const std::string& to,
                   std::complex<double> siemens) {
    const std::complex<double> ohms = 1.0 / siemens;
    add("New Reactor.{} phases=1 bus1={} bus2={} z=[{} {}]", unique(name + "_part"), from, to,
        ohms.real(), ohms.imag());
  }

  void add_shunt(std::size_t bus) {
    const network::BusNodes& own = equipment_.buses[bus];
    const double volts = equipment_.volts[bus];
    double negligible = 0;
    for (const Index node : own.nodes)
      negligible =
          std::max(negligible, kRoundingShare / 10 * std::abs(model_.admittance.coeff(node, node)));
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
    rest += left_[bus];
    // Any symmetric matrix is a set of admittances between its nodes, and from each to ground.
    for (Index i = 0; i < rest.rows(); ++i) {
      for (Index j = 0; j <= i; ++j) {
        const std::complex<double> siemens = i == j ? rest.row(i).sum() : -rest(i, j);
        if (std::abs(siemens) <= negligible) continue;
        add_reactor(names_[bus], terminal(bus, {own.nodes[i]}),
                    i == j ? names_[bus] + ".0" : terminal(bus, {own.nodes[j]}), siemens);
      }
    }
  }

  const Model& model_;
  const Equipment& equipment_;
  CircuitFile file_;
  std::vector<std::string> names_;
  std::vector<MatrixXcd> left_;  ///< of each bus's own block, by the branches at it
  std::set<std::string> elements_;
  std::vector<std::string> renamed_;
  std::vector<std::string> unusual_;
  std::vector<std::string> completed_;
  std::vector<std::string> stand_ins_;
};

}  // namespace

CircuitFile format_opendss(const Model& model, const Equipment& equipment) {
  return Script(model, equipment).write();
}

}  // namespace gridid::io
