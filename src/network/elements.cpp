#include "network/elements.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numbers>
#include <set>
#include <utility>

#include "base/matrix.hpp"
#include "linalg/products.hpp"
#include "network/branches.hpp"

namespace gridid::network {
namespace {

using Eigen::MatrixXcd;
using Admittance = decltype(Model::admittance);

/// Without the directions that only a delta winding's leakage to ground keeps from being singular.
MatrixXcd inverse_of(const MatrixXcd& a) {
  return linalg::least_squares(a, MatrixXcd::Identity(a.rows(), a.rows()), 1e-6 * a.norm());
}

MatrixXcd block_of(const Admittance& y, const NodeList& rows, const NodeList& columns) {
  MatrixXcd block(std::ssize(rows), std::ssize(columns));
  for (Eigen::Index i = 0; i < block.rows(); ++i) {
    for (Eigen::Index j = 0; j < block.cols(); ++j) block(i, j) = y.coeff(rows[i], columns[j]);
  }
  return block;
}

std::vector<int> phases_of(const NodeList& list, const std::vector<Node>& nodes) {
  std::vector<int> phases;
  for (const Eigen::Index node : list) phases.push_back(nodes[node].phase);
  return phases;
}

/// The part of a bus's shunt that belongs to some of its nodes.
auto shunt_at(BusNodes& bus, const NodeList& some) {
  const NodeList places = places_in(bus.nodes, some);
  return bus.shunt(places, places);
}

void group_nodes(const Model& model, Elements& elements) {
  std::map<std::string, std::size_t> index;
  for (Eigen::Index k = 0; k < std::ssize(model.nodes); ++k) {
    const auto [place, is_new] = index.emplace(model.nodes[k].bus, index.size());
    if (is_new) elements.buses.push_back({place->first, {}, {}});
    elements.buses[place->second].nodes.push_back(k);
    elements.bus_of.push_back(place->second);
  }
  for (BusNodes& bus : elements.buses) {
    std::ranges::sort(bus.nodes, {}, [&](Eigen::Index k) { return model.nodes[k].phase; });
    bus.shunt = block_of(model.admittance, bus.nodes, bus.nodes);
  }
}

/// The elements, directed and with their nodes but without their numbers.
void find_joined_buses(const Model& model, Elements& elements) {
  std::map<std::pair<std::size_t, std::size_t>, std::set<Eigen::Index>> touched;
  for (Eigen::Index column = 0; column < model.admittance.outerSize(); ++column) {
    for (Admittance::InnerIterator entry(model.admittance, column); entry; ++entry) {
      const std::size_t a = elements.bus_of[entry.row()];
      const std::size_t b = elements.bus_of[column];
      if (a != b && entry.value() != 0.0) touched[std::minmax(a, b)].insert({entry.row(), column});
    }
  }
  std::vector<std::pair<std::size_t, std::size_t>> edges;
  edges.reserve(touched.size());
  for (const auto& [ends, nodes] : touched) edges.push_back(ends);
  const std::size_t source =
      std::ranges::find(elements.buses, model.source_bus, &BusNodes::name) - elements.buses.begin();
  for (const auto& [edge, from] : walk_outward(elements.buses.size(), edges, source).steps) {
    SeriesElement& element = elements.series.emplace_back();
    element.from = from;
    element.to = edges[edge].first + edges[edge].second - from;
    const auto is_touched = [&, ends = edges[edge]](Eigen::Index node) {
      return touched[ends].contains(node);
    };
    std::ranges::copy_if(elements.buses[from].nodes, std::back_inserter(element.from_nodes),
                         is_touched);
    std::ranges::copy_if(elements.buses[element.to].nodes, std::back_inserter(element.to_nodes),
                         is_touched);
  }
}

/// Finds each element's ratio. Y gives only the product S T, so each is first taken for a line. A
/// wrong T then shows as a large shunt at both ends, where a capacitor shows at one.
class RatioFinder {
 public:
  explicit RatioFinder(std::vector<BusNodes>& buses) : buses_(buses) {}

  void settle(const Model& model, std::vector<SeriesElement>& elements) {
    std::vector<SeriesElement*> unsettled;
    for (SeriesElement& element : elements) {
      start_as_line(model, element);
      unsettled.push_back(&element);
    }
    std::ranges::reverse(unsettled);
    for (const bool from_either_end : {false, true}) {
      std::erase_if(unsettled, [&](SeriesElement* element) {
        return explains_to_end(*element) || (from_either_end && explains_from_end(*element));
      });
    }
    for (SeriesElement* element : unsettled) {
      if (element->series.isZero(0)) adopt(*element, ratio_seen_from_to_end(*element));
    }
  }

 private:
  struct Split {
    MatrixXcd ratio;
    MatrixXcd series;

    [[nodiscard]] MatrixXcd at_from() const { return ratio.transpose() * series * ratio; }
  };

  static MatrixXcd product(const SeriesElement& element) {
    return -element.stamp.bottomLeftCorner(element.ratio.rows(), element.ratio.cols());
  }
  /// The element's own block at one end, with the shunt that is left there.
  MatrixXcd at_to(const SeriesElement& element) {
    return element.series + MatrixXcd(shunt_at(buses_[element.to], element.to_nodes));
  }
  MatrixXcd at_from(const SeriesElement& element) {
    return Split{element.ratio, element.series}.at_from() +
           MatrixXcd(shunt_at(buses_[element.from], element.from_nodes));
  }

  void adopt(SeriesElement& element, const Split& split) {
    const Eigen::Index m = split.ratio.cols();
    const Eigen::Index n = split.ratio.rows();
    const MatrixXcd own = linalg::symmetric_part(split.at_from());
    shunt_at(buses_[element.from], element.from_nodes) += element.stamp.topLeftCorner(m, m) - own;
    shunt_at(buses_[element.to], element.to_nodes) += element.series - split.series;
    element.stamp.topLeftCorner(m, m) = own;
    element.stamp.bottomRightCorner(n, n) = element.series = split.series;
    element.ratio = split.ratio;
  }

  /// What cannot be a line starts with no series admittance.
  void start_as_line(const Model& model, SeriesElement& element) {
    const MatrixXcd across = block_of(model.admittance, element.to_nodes, element.from_nodes);
    const Eigen::Index m = across.cols();
    const Eigen::Index n = across.rows();
    element.ratio = MatrixXcd::Zero(n, m);
    element.series = MatrixXcd::Zero(n, n);
    element.stamp = MatrixXcd::Zero(m + n, m + n);
    element.stamp.bottomLeftCorner(n, m) = across;
    element.stamp.topRightCorner(m, n) = across.transpose();
    if (m == n && (across - across.transpose()).norm() <= 0.2 * across.norm()) {
      adopt(element, {MatrixXcd::Identity(n, n), -linalg::symmetric_part(across)});
    }
  }

  static Split with_diagonal_ratio(const SeriesElement& element, const Eigen::VectorXcd& ratio) {
    return {ratio.asDiagonal(),
            linalg::symmetric_part(product(element) * ratio.cwiseInverse().asDiagonal())};
  }
  static bool is_diagonal(const MatrixXcd& ratio) {
    return ratio.rows() == ratio.cols() && ratio.isDiagonal(1e-3) &&
           ratio.diagonal().cwiseAbs().minCoeff() > 1e-6;
  }

  Split ratio_seen_from_to_end(const SeriesElement& element) {
    const MatrixXcd own = at_to(element);
    const MatrixXcd ratio = inverse_of(own) * product(element);
    if (is_diagonal(ratio)) return with_diagonal_ratio(element, ratio.diagonal().real());
    return {ratio, own};
  }

  /// Adopts the split if it removes the shunt at one end and does not invent one at the other.
  bool adopt_if_better(SeriesElement& element, const Split& split) {
    const double to_before = shunt_at(buses_[element.to], element.to_nodes).norm();
    const double from_before = shunt_at(buses_[element.from], element.from_nodes).norm();
    const double to_after = (at_to(element) - split.series).norm();
    const double from_after = (at_from(element) - split.at_from()).norm();
    const bool is_ideal = split.ratio.imag().norm() <= 0.1 * (split.ratio - element.ratio).norm();
    const bool one_end = (to_after < 0.1 * to_before && from_after < 3 * from_before) ||
                         (from_after < 0.1 * from_before && to_after < 3 * to_before);
    const bool both_ends = to_after < 0.5 * to_before && from_after < 0.5 * from_before;
    // Two regulators in a row can cancel at the bus between them.
    const bool beyond_doubt = to_after < 1e-3 * to_before;
    if (!both_ends && !(is_ideal && (one_end || beyond_doubt))) return false;
    adopt(element, split);
    return true;
  }

  /// A tap step is 0.625%: a shunt far below that share of S is no ratio.
  static bool is_negligible(const MatrixXcd& shunt, const SeriesElement& element) {
    return shunt.norm() < 2e-4 * element.series.norm();
  }

  bool explains_to_end(SeriesElement& element) {
    return is_negligible(at_to(element) - element.series, element) ||
           adopt_if_better(element, ratio_seen_from_to_end(element));
  }

  bool explains_from_end(SeriesElement& element) {
    if (is_negligible(shunt_at(buses_[element.from], element.from_nodes), element)) return false;
    const MatrixXcd back = inverse_of(at_from(element)) * product(element).transpose();
    return is_diagonal(back) &&
           adopt_if_better(element,
                           with_diagonal_ratio(element, back.diagonal().real().cwiseInverse()));
  }

  std::vector<BusNodes>& buses_;
};

/// Y does not tell the voltage level, so this goes by the forms that models give a switch: next to
/// nothing, or a milliohm at most that is uncoupled and either a pure resistance or has R = X.
bool conducts_like_switch(const MatrixXcd& impedance) {
  const double size = impedance.cwiseAbs().maxCoeff();
  const Complex z = impedance(0, 0) / size;
  const bool made_up = std::abs(z.imag()) < 1e-3 || std::abs(z.imag() - z.real()) < 1e-3;
  return size > 0 && (size < 5e-6 || (size < 1.5e-3 && impedance.isDiagonal(1e-3) && made_up));
}

}  // namespace

NodeList places_in(const NodeList& all, const NodeList& some) {
  NodeList places;
  places.reserve(some.size());
  for (const Eigen::Index node : some) places.push_back(std::ranges::find(all, node) - all.begin());
  return places;
}

NodeList SeriesElement::nodes() const {
  NodeList both = from_nodes;
  std::ranges::copy(to_nodes, std::back_inserter(both));
  return both;
}

Elements split_into_elements(const Model& model) {
  Elements elements;
  group_nodes(model, elements);
  find_joined_buses(model, elements);
  RatioFinder(elements.buses).settle(model, elements.series);
  return elements;
}

Network network_of(const Elements& elements, const std::vector<Node>& nodes) {
  Network network;
  for (const BusNodes& bus : elements.buses) {
    Bus own{bus.name, phases_of(bus.nodes, nodes)};
    own.shunt(Shunt::bank) = bus.shunt;
    network.add(std::move(own));
  }
  for (const SeriesElement& element : elements.series) {
    const auto selector = [&](std::size_t bus, const NodeList& some) {
      return phase_selector(phases_of(some, nodes), network.buses[bus].phases);
    };
    const Matrix ratio = element.ratio * selector(element.from, element.from_nodes);
    network.elements.push_back(
        {.from = element.from,
         .to = element.to,
         .windings = {.primary = 0 * ratio, .secondary = selector(element.to, element.to_nodes)},
         .turns = Eigen::VectorXcd::Ones(ratio.rows()),
         .series = element.series,
         .form = Form::admittance,
         .mixing = ratio});
  }
  return network;
}

MatrixXcd impedance_of(const MatrixXcd& series) { return inverse_of(series); }

Branch describe(const SeriesElement& element, const std::vector<Node>& nodes) {
  Branch branch;
  branch.from = nodes[element.from_nodes.front()].bus;
  branch.to = nodes[element.to_nodes.front()].bus;
  branch.phases = phases_of(element.to_nodes, nodes);
  const MatrixXcd impedance = impedance_of(element.series);
  for (Eigen::Index i = 0; i < impedance.rows(); ++i) {
    for (Eigen::Index j = 0; j <= i; ++j) {
      branch.impedances.push_back(
          {.phase_i = branch.phases[i], .phase_j = branch.phases[j], .ohms = impedance(i, j)});
    }
  }
  const std::vector<int> from_phases = phases_of(element.from_nodes, nodes);
  Eigen::VectorXcd balanced(std::ssize(from_phases));
  for (Eigen::Index p = 0; p < balanced.size(); ++p) {
    balanced(p) = std::polar(1.0, -2 * std::numbers::pi / 3 * (from_phases[p] - 1));
  }
  describe_ratio(branch, element.ratio, from_phases, balanced, conducts_like_switch(impedance));
  return branch;
}

std::vector<Branch> branches_of(const Model& model) {
  std::vector<Branch> branches;
  for (const SeriesElement& element : split_into_elements(model).series) {
    branches.push_back(describe(element, model.nodes));
  }
  return branches;
}

}  // namespace gridid::network
