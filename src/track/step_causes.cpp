#include "track/step_causes.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <utility>

#include "base/median.hpp"
#include "linalg/products.hpp"
#include "linalg/subspace.hpp"

namespace gridid::track {
namespace {

using Eigen::VectorXcd;
using linalg::product;
using linalg::side_by_side;
using network::SeriesElement;
using Kind = Cause::Kind;

// Natural logarithms of the odds against a shunt on one phase of any one bus.
constexpr double kOfKnownDevice = 4;
constexpr double kOfUnevenPhases = -3;
constexpr double kOfLine = -2;
constexpr double kOfSensor = -4;
/// A tap in what looks like a switch, and in a line.
constexpr double kOfTapInSwitch = -4;
constexpr double kOfTapInLine = -12;

/// Records tell a flow to this share.
constexpr double kSpreadOfFlow = 0.3;
/// As shares of the voltage.
constexpr double kSpreadOfTap = 0.01;
constexpr double kSpreadAcrossSwitch = 0.03;

/// What is injected at its nodes, if it delivers these currents at `to`.
Matrix delivering(const SeriesElement& element, const Matrix& currents) {
  return linalg::stacked(-product(element.ratio.transpose(), currents), currents);
}

class CauseList {
 public:
  explicit CauseList(const Scene& scene)
      : scene_(scene),
        board_(scene.board),
        parts_(board_.parts()),
        voltages_(scene.response.voltages()),
        usual_power_(scene.response.loads().cwiseAbs().sum() / 3) {}

  std::vector<Cause> run() && {
    add_switchings();
    if (scene_.died.empty() && scene_.revived.empty()) {
      for (std::size_t bus = 0; bus < parts_.buses.size(); ++bus) add_shunts(bus);
      for (std::size_t k = 0; k < scene_.shunts.size(); ++k) add_known_shunt(k);
      add_taps();
    }
    if (scene_.revived.empty()) add_sensors();
    for (Cause& cause : all_) find_flow_sensors(cause);
    return std::move(all_);
  }

 private:
  /// The nodes of a tie come before those of an element that opens.
  void find_flow_sensors(Cause& cause) const {
    std::vector<const SeriesElement*> elements;
    if (cause.kind == Kind::tap) elements.push_back(&parts_.series[cause.owner]);
    if (cause.move.closed) elements.push_back(&board_.ties()[*cause.move.closed]);
    if (cause.move.opened) elements.push_back(&parts_.series[*cause.move.opened]);
    const std::size_t of_first = elements.empty() ? 0 : elements.front()->nodes().size();
    for (std::size_t k = 0; k < cause.nodes.size() && !elements.empty(); ++k) {
      const SeriesElement& element = *(k < of_first ? elements.front() : elements.back());
      const std::size_t far =
          parts_.bus_of[cause.nodes[k]] == element.from ? element.to : element.from;
      if (const auto channel = scene_.sensors.flow_from(cause.nodes[k], parts_.buses[far].name))
        cause.flow_sensors.emplace_back(k, *channel);
    }
  }

  [[nodiscard]] Matrix amperes_for(const NodeList& nodes, double volt_amperes) const {
    return (volt_amperes * voltages_(nodes).cwiseInverse().conjugate()).asDiagonal();
  }

  [[nodiscard]] bool are_live(const NodeList& nodes) const {
    return voltages_(nodes).cwiseAbs().minCoeff() > 1;
  }

  void add_shunts(std::size_t bus) {
    const NodeList& nodes = parts_.buses[bus].nodes;
    if (!are_live(nodes)) return;
    const Matrix each = amperes_for(nodes, usual_power_);
    for (Index p = 0; p < each.cols(); ++p)
      all_.push_back({Kind::shunt, bus, 0, nodes, linalg::with_quadratures(each.col(p))});
    if (nodes.size() == 1) return;
    all_.push_back({Kind::shunt, bus, 0, nodes, linalg::with_quadratures(each.rowwise().sum())});
    all_.push_back({Kind::shunt, bus, kOfUnevenPhases, nodes, linalg::with_quadratures(each)});
  }

  void add_known_shunt(std::size_t place) {
    constexpr double kSpreadOfRating = 0.05;
    const auto& [bus, siemens, kind, is_on] = scene_.shunts[place];
    const NodeList& nodes = parts_.buses[bus].nodes;
    const VectorXcd drawn = product(siemens, voltages_(nodes));
    for (const bool goes_off : {true, false}) {
      // A model need not have each bank as it stood at the start.
      const bool is_expected = goes_off == is_on;
      if (!is_expected && kind != ChangeKind::capacitor) continue;
      all_.push_back({Kind::known_shunt,
                      place,
                      is_expected ? kOfKnownDevice : kOfKnownDevice / 2,
                      nodes,
                      kSpreadOfRating * drawn,
                      goes_off ? drawn : -drawn,
                      {.nodes = nodes, .added = (is_expected ? goes_off ? -1 : 1 : 0) * siemens}});
    }
  }

  /// At its neutral tap, a regulator shows in Y only by its small reactance, without coupling.
  void add_taps() {
    constexpr double kSmallShare = 0.3;
    const auto size_of = [&](const SeriesElement& element) {
      return element.series.norm() * std::norm(voltages_(element.to_nodes.front()));
    };
    std::vector<double> sizes;
    for (const SeriesElement& element : parts_.series) sizes.push_back(size_of(element));
    const double usual = base::median(sizes);
    for (std::size_t k = 0; k < parts_.series.size(); ++k) {
      const SeriesElement& element = parts_.series[k];
      if (!are_live(element.to_nodes)) continue;
      const Complex own = element.series(0, 0);
      const bool looks_so = kSmallShare * sizes[k] > usual && element.series.isDiagonal(1e-3) &&
                            -own.imag() > 2 * own.real();
      const BranchKind kind = board_.kind_of(k);
      const double odds = kind == BranchKind::regulator || looks_so ? kOfKnownDevice
                          : kind == BranchKind::transformer         ? 0
                          : kind == BranchKind::closed_switch       ? kOfTapInSwitch
                                                                    : kOfTapInLine;
      // A higher ratio drives a current, and draws more for the one that flows.
      Matrix each = delivering(
          element, element.series *
                       product(element.ratio, voltages_(element.from_nodes)).col(0).asDiagonal());
      each.topRows(element.ratio.cols()) -=
          element.ratio.transpose() * flow_through(element, voltages_).asDiagonal();
      each *= kSpreadOfTap;
      for (Index p = 0; p < each.cols(); ++p)
        all_.push_back({Kind::tap,
                        k,
                        odds,
                        element.nodes(),
                        each.col(p),
                        {},
                        {.added = kSpreadOfTap * VectorXcd::Unit(each.cols(), p)}});
      if (each.cols() == 1) continue;
      all_.push_back({Kind::tap,
                      k,
                      odds,
                      element.nodes(),
                      each.rowwise().sum(),
                      {},
                      {.added = VectorXcd::Constant(each.cols(), kSpreadOfTap)}});
      all_.push_back({Kind::tap,
                      k,
                      odds + kOfUnevenPhases,
                      element.nodes(),
                      each,
                      {},
                      {.added = kSpreadOfTap * Matrix::Identity(each.cols(), each.cols())}});
    }
  }

  /// An element that opens in a loop takes whatever voltage stops its current.
  [[nodiscard]] Matrix across(const SeriesElement& element) const {
    return linalg::with_quadratures(delivering(
        element, kSpreadAcrossSwitch * element.series * voltages_(element.to_nodes).asDiagonal()));
  }

  void add_opening(std::size_t k, const std::vector<std::string>& sensors_beyond) {
    const SeriesElement& element = parts_.series[k];
    const double odds =
        board_.kind_of(k) == BranchKind::closed_switch ? kOfKnownDevice / 2 : kOfLine;
    if (board_.is_on_loop(k)) {
      if (scene_.died.empty())
        all_.push_back(
            {Kind::switching, 0, odds, element.nodes(), across(element), {}, {.opened = k}});
    } else if (board_.is_live(element.to) && sensors_beyond == scene_.died) {
      const VectorXcd lost = product(element.ratio.transpose(), flow_through(element, voltages_));
      all_.push_back({Kind::switching,
                      0,
                      odds,
                      element.from_nodes,
                      linalg::with_quadratures(kSpreadOfFlow * Matrix(lost.asDiagonal())),
                      lost,
                      {.opened = k}});
    }
  }

  void add_closing(std::size_t k) {
    const SeriesElement& tie = board_.ties()[k];
    const bool feeds_to = board_.is_live(tie.from);
    const bool makes_loop = feeds_to && board_.is_live(tie.to);
    const NodeList& live = feeds_to ? tie.from_nodes : tie.to_nodes;
    if (!are_live(live) || !scene_.died.empty() || (makes_loop && !scene_.revived.empty())) return;
    const Matrix patterns = linalg::with_quadratures(amperes_for(live, usual_power_));
    if (makes_loop) {
      all_.push_back({Kind::switching,
                      0,
                      kOfKnownDevice / 2,
                      tie.nodes(),
                      delivering(tie, patterns),
                      {},
                      {.closed = k}});
    } else {
      all_.push_back({Kind::switching, 0, kOfKnownDevice, live, patterns, {}, {.closed = k}});
    }
  }

  void add_transfer(const Switchboard::Transfer& transfer) {
    const SeriesElement& element = parts_.series[transfer.element];
    const SeriesElement& tie = board_.ties()[transfer.tie];
    const VectorXcd flow = (transfer.feeds_to_end ? 1 : -1) * flow_through(element, voltages_);
    const Matrix by_tie =
        delivering(tie, linalg::with_quadratures(kSpreadOfFlow * Matrix(flow.asDiagonal())));
    const Matrix by_switch = across(element);
    Cause cause{Kind::switching,
                0,
                kOfKnownDevice / 2,
                tie.nodes(),
                Matrix::Zero(by_tie.rows() + by_switch.rows(), by_tie.cols() + by_switch.cols()),
                linalg::stacked(delivering(tie, flow), VectorXcd::Zero(by_switch.rows())),
                {transfer.element, transfer.tie}};
    std::ranges::copy(element.nodes(), std::back_inserter(cause.nodes));
    cause.patterns.topLeftCorner(by_tie.rows(), by_tie.cols()) = by_tie;
    cause.patterns.bottomRightCorner(by_switch.rows(), by_switch.cols()) = by_switch;
    all_.push_back(std::move(cause));
  }

  void add_switchings() {
    std::vector<std::set<std::string>> beyond(parts_.series.size());
    for (const Index node : scene_.sensors.voltages()) {
      for (const std::size_t k : board_.path_from(parts_.bus_of[node]))
        beyond[k].insert(parts_.buses[parts_.bus_of[node]].name);
    }
    for (std::size_t k = 0; k < parts_.series.size() && scene_.revived.empty(); ++k)
      add_opening(k, {beyond[k].begin(), beyond[k].end()});
    for (std::size_t k = 0; k < board_.ties().size(); ++k) add_closing(k);
    if (!scene_.died.empty() || !scene_.revived.empty()) return;
    for (const Switchboard::Transfer& transfer : board_.transfers()) add_transfer(transfer);
  }

  /// One channel, or one device's clock or supply.
  void add_sensors() {
    // Of what it reads.
    constexpr double kSpreadOfError = 0.05;
    const FewSensors& sensors = scene_.sensors;
    const VectorXcd values = scene_.response.channels();
    std::map<std::string, NodeList> devices;
    for (Index k = 0; k < sensors.size(); ++k) devices[sensors.node_of(k).bus].push_back(k);
    const auto add = [&](const NodeList& channels) {
      all_.push_back({Kind::sensor, 0, kOfSensor, channels,
                      linalg::with_quadratures(kSpreadOfError * values(channels))});
    };
    for (const auto& [bus, channels] : devices) {
      if (!scene_.died.empty() && std::ranges::count(scene_.died, bus) == 0) continue;
      add(channels);
      for (std::size_t k = 0; k < channels.size() && channels.size() > 1 && scene_.died.empty();
           ++k)
        add({channels[k]});
    }
  }

  const Scene& scene_;
  const Switchboard& board_;
  const network::Elements& parts_;
  const VectorXcd& voltages_;
  double usual_power_;  ///< of one phase of the source
  std::vector<Cause> all_;
};

}  // namespace

VectorXcd flow_through(const SeriesElement& element, const VectorXcd& voltages) {
  return product(element.series,
                 product(element.ratio, voltages(element.from_nodes)) - voltages(element.to_nodes));
}

std::vector<Cause> causes_in(const Scene& scene) { return CauseList(scene).run(); }

}  // namespace gridid::track
