#include "network/network.hpp"

#include <algorithm>

#include "base/names.hpp"
#include "linalg/products.hpp"
#include "linalg/sparse_builder.hpp"

namespace gridid::network {

Matrix Element::ratio() const {
  Matrix whole = turns.asDiagonal() * windings.primary;
  if (mixing.size() > 0) whole += mixing;
  return whole;
}

Matrix Element::impedance() const { return is_admittance() ? linalg::inverse(series) : series; }

Matrix Element::admittance() const { return is_admittance() ? series : linalg::inverse(series); }

Matrix Element::incidence(std::size_t end) const {
  return end == to ? windings.secondary : Matrix(-ratio());
}

void Element::set_form(Form to_form) {
  const bool was_admittance = is_admittance();
  form = to_form;
  if (was_admittance != is_admittance()) series = linalg::symmetric_part(linalg::inverse(series));
}

std::size_t Network::add(Bus bus) {
  bus.first = nodes();
  buses.push_back(std::move(bus));
  return buses.size() - 1;
}

std::vector<std::pair<std::size_t, std::size_t>> Network::edges() const {
  std::vector<std::pair<std::size_t, std::size_t>> ends;
  ends.reserve(elements.size());
  for (const Element& element : elements) ends.emplace_back(element.from, element.to);
  return ends;
}

std::vector<std::vector<std::size_t>> Network::elements_at() const {
  std::vector<std::vector<std::size_t>> at(buses.size());
  for (std::size_t k = 0; k < elements.size(); ++k) {
    at[elements[k].from].push_back(k);
    at[elements[k].to].push_back(k);
  }
  return at;
}

bool Network::joins(std::size_t a, std::size_t b) const {
  return std::ranges::any_of(elements, [&](const Element& one) {
    return std::minmax(one.from, one.to) == std::minmax(a, b);
  });
}

Matrix Network::shunt_at(std::size_t bus) const {
  Matrix sum = Matrix::Zero(buses[bus].size(), buses[bus].size());
  for (const Matrix& part : buses[bus].shunts) {
    if (part.size() > 0) sum += part;
  }
  return sum;
}

Index Network::moving_taps(const Element& element) const {
  const Matrix& before = buses[element.from].lifts;
  const Matrix& after = buses[element.to].lifts;
  if (before.size() == 0 || after.size() == 0) return 0;
  const auto across = [](const Matrix& windings, const Matrix& lifts) -> Matrix {
    const Matrix uses = windings.cwiseAbs();
    return uses.rowwise().sum().cwiseInverse().asDiagonal() * linalg::product(uses, lifts);
  };
  // A delta winding halves the step of one phase.
  constexpr double kLeastShare = 0.35;
  const Matrix steps =
      across(element.windings.secondary, after) - across(element.windings.primary, before);
  return (steps.cwiseAbs().colwise().maxCoeff().array() > kLeastShare).count();
}

Network Network::in(const State& state) const {
  Network now = *this;
  for (const auto& [place, factors] : state.taps) {
    Element& element = now.elements[place];
    element.turns.array() *= factors.array();
    if (element.mixing.size() > 0) element.mixing = factors.asDiagonal() * element.mixing;
  }
  for (const std::size_t place : state.open) {
    now.elements[place].form = Form::admittance;
    now.elements[place].series.setZero();
  }
  for (const std::size_t bus : state.banks_off) now.buses[bus].shunt(Shunt::bank).resize(0, 0);
  return now;
}

SparseMatrix Network::admittance() const {
  linalg::SparseBuilder y;
  for (std::size_t k = 0; k < buses.size(); ++k) y.add(buses[k].first, buses[k].first, shunt_at(k));
  for (const Element& element : elements) {
    const Matrix series = element.admittance();
    const Matrix at_to = element.incidence(element.to);
    const Matrix at_from = element.incidence(element.from);
    const auto block = [&](const Matrix& left, const Matrix& right) {
      return linalg::product(left.transpose(), linalg::product(series, right));
    };
    const Index to = buses[element.to].first;
    const Index from = buses[element.from].first;
    const Matrix across = block(at_to, at_from);
    y.add(to, to, linalg::symmetric_part(block(at_to, at_to)));
    y.add(from, from, linalg::symmetric_part(block(at_from, at_from)));
    y.add(to, from, across);
    y.add(from, to, across.transpose());
  }
  return y.matrix(nodes(), nodes());
}

std::string Network::names_of(const std::vector<std::size_t>& some_buses) const {
  std::vector<std::string> names;
  names.reserve(some_buses.size());
  for (const std::size_t bus : some_buses) names.push_back(buses[bus].name);
  return base::name_some(names);
}

Network network_of_entries(const SparseMatrix& y, const Eigen::VectorXd& volts) {
  Network network;
  for (Index node = 0; node < y.cols(); ++node) {
    Bus bus{.name = {}, .phases = {1}, .volts = volts(node)};
    bus.shunt(Shunt::stray) = Matrix::Constant(1, 1, y.col(node).sum());
    const std::size_t from = network.add(std::move(bus));
    for (SparseMatrix::InnerIterator entry(y, node); entry; ++entry) {
      if (entry.row() <= node) continue;
      network.elements.push_back({.from = from,
                                  .to = static_cast<std::size_t>(entry.row()),
                                  .windings = line_between({1}, {1}, {1}),
                                  .turns = Eigen::VectorXcd::Ones(1),
                                  .series = Matrix::Constant(1, 1, -entry.value()),
                                  .form = Form::admittance});
    }
  }
  return network;
}

}  // namespace gridid::network
