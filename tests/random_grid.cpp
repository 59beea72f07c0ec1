#include "random_grid.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <iterator>
#include <numbers>

namespace gridid::testing {
namespace {

using Complex = std::complex<double>;
using Eigen::MatrixXcd;

std::string name(int bus) { return "b" + std::to_string(bus); }
Complex turn(double degrees) { return std::polar(1.0, degrees * std::numbers::pi / 180); }

}  // namespace

void Samples::append(const Samples& later) {
  for (const auto member : {&Samples::voltages, &Samples::currents}) {
    MatrixXcd& all = this->*member;
    all.conservativeResize(all.rows() + later.voltages.rows(), Eigen::NoChange);
    all.bottomRows(later.voltages.rows()) = later.*member;
  }
}

Samples Samples::without(const std::set<std::string>& buses) const {
  Samples rest;
  std::vector<Eigen::Index> kept;
  for (Eigen::Index k = 0; k < std::ssize(nodes); ++k) {
    if (buses.contains(nodes[k].bus)) continue;
    kept.push_back(k);
    rest.nodes.push_back(nodes[k]);
  }
  rest.voltages = voltages(Eigen::all, kept);
  rest.currents = currents(Eigen::all, kept);
  return rest;
}

std::set<std::string> Samples::idle_buses() const {
  std::set<std::string> idle;
  for (const Node& node : nodes) idle.insert(node.bus);
  for (Eigen::Index k = 0; k < std::ssize(nodes); ++k) {
    if (!currents.col(k).isZero(0)) idle.erase(nodes[k].bus);
  }
  return idle;
}

RandomGrid::RandomGrid(unsigned seed, const GridRecipe& recipe) : random_(seed) {
  add_bus({{1, 2, 3}, 7200, 0, false});
  for (int bus = 1; bus < recipe.buses; ++bus) {
    const int parent = static_cast<int>(uniform(std::max(0, bus - 6), bus));
    grow(parent, recipe.devices);
    // Each phase keeps a current of its own: a delta winding would pass no zero sequence.
    if (buses_[parent].phases == buses_[bus].phases &&
        buses_[parent].degrees == buses_[bus].degrees && uniform(0, 1) < recipe.unloaded) {
      buses_[parent].loaded = false;
    }
  }
  for (int ties = 0, tries = 0; ties < recipe.loops && tries < 1000; ++tries) {
    if (add_tie()) ++ties;
  }
}

double RandomGrid::uniform(double low, double high) {
  return std::uniform_real_distribution(low, high)(random_);
}

Complex RandomGrid::gaussian() {
  std::normal_distribution normal;
  return {normal(random_), normal(random_)};
}

int RandomGrid::add_bus(const Bus& bus) {
  const auto index = static_cast<int>(buses_.size());
  buses_.push_back(bus);
  for (const int phase : bus.phases) nodes_.push_back({name(index), phase});
  y_.conservativeResizeLike(MatrixXcd::Zero(std::ssize(nodes_), std::ssize(nodes_)));
  return index;
}

std::vector<Eigen::Index> RandomGrid::places(int bus, const std::vector<int>& phases) const {
  std::vector<Eigen::Index> found;
  found.reserve(phases.size());
  for (const int phase : phases) {
    found.push_back(std::find(nodes_.begin(), nodes_.end(), Node{name(bus), phase}) -
                    nodes_.begin());
  }
  return found;
}

std::vector<Eigen::Index> RandomGrid::nodes_of(const std::string& bus) const {
  const int index = std::stoi(bus.substr(1));
  return places(index, buses_[index].phases);
}

MatrixXcd RandomGrid::line_impedance(int bus, Eigen::Index size) {
  MatrixXcd z(size, size);
  for (Eigen::Index i = 0; i < size; ++i) {
    z(i, i) = Complex(uniform(0.3, 0.4), uniform(0.9, 1.1));
    for (Eigen::Index j = 0; j < i; ++j) z(i, j) = z(j, i) = Complex(0.15, uniform(0.3, 0.5));
  }
  return z * uniform(0.1, 1) * std::pow(buses_[bus].volts / 7200, 2);
}

void RandomGrid::join(int from, int to, const std::vector<int>& phases, const MatrixXcd& ratio,
                      const TrueBranch& branch) {
  const std::vector<Eigen::Index> a = places(from, phases);
  const std::vector<Eigen::Index> b = places(to, phases);
  const MatrixXcd series = branch.impedance.inverse();
  MatrixXcd stamp(2 * series.rows(), 2 * series.rows());
  stamp << ratio.transpose() * series * ratio, -ratio.transpose() * series, -series * ratio, series;
  if (branch.kind == BranchKind::line) stamp.diagonal().array() += Complex(0, 2e-6);
  std::vector<Eigen::Index> both = a;
  std::ranges::copy(b, std::back_inserter(both));
  y_(both, both) += stamp;
  stamps_[{name(from), name(to)}] = {both, stamp};
  branches_[{name(from), name(to)}] = branch;
}

void RandomGrid::restamp(const Ends& ends, const MatrixXcd& admittance) {
  Stamp& stamp = stamps_.at(ends);
  y_(stamp.nodes, stamp.nodes) += admittance - stamp.admittance;
  stamp.admittance = admittance;
}

void RandomGrid::open(const Ends& ends) {
  restamp(ends, 0 * stamps_.at(ends).admittance);
  branches_.erase(ends);
}

void RandomGrid::close(const Ends& ends, Complex ohms) {
  const int a = std::stoi(ends.first.substr(1));
  const int b = std::stoi(ends.second.substr(1));
  std::vector<int> shared;
  std::ranges::set_intersection(buses_[a].phases, buses_[b].phases, std::back_inserter(shared));
  const MatrixXcd identity = MatrixXcd::Identity(std::ssize(shared), std::ssize(shared));
  join(a, b, shared, identity, {BranchKind::closed_switch, identity * ohms, 1, 0});
}

void RandomGrid::scale_impedance(const Ends& ends, double factor) {
  restamp(ends, stamps_.at(ends).admittance / factor);
  branches_.at(ends).impedance *= factor;
}

void RandomGrid::tap(const Ends& ends, int steps) {
  const MatrixXcd& old = stamps_.at(ends).admittance;
  Eigen::VectorXcd turns = Eigen::VectorXcd::Ones(old.rows());
  turns.tail(old.rows() / 2) /= 1 + 0.00625 * steps;
  restamp(ends, turns.asDiagonal() * old * turns.asDiagonal());
}

void RandomGrid::connect(Eigen::Index a, Eigen::Index b, Complex siemens) {
  y_(a, a) += siemens;
  if (a == b) return;
  y_(b, b) += siemens;
  y_(a, b) -= siemens;
  y_(b, a) -= siemens;
}

/// Without those of the source.
std::vector<Eigen::Index> RandomGrid::fed_nodes() const {
  std::vector<Eigen::Index> fed{0, 1, 2};
  for (std::size_t next = 0; next < fed.size(); ++next) {
    for (Eigen::Index k = 0; k < y_.rows(); ++k) {
      if (y_(k, fed[next]) != 0.0 && std::ranges::count(fed, k) == 0) fed.push_back(k);
    }
  }
  std::ranges::sort(fed);
  return {fed.begin() + 3, fed.end()};
}

void RandomGrid::grow(int parent, bool devices) {
  Bus bus = buses_[parent];
  bus.loaded = true;
  bus.parent = parent;
  const double pick = devices ? uniform(0, 1) : 1;
  while (pick > 0.25 && parent > 0 && bus.phases.size() > 1 && uniform(0, 1) < 0.2) {
    bus.phases.erase(bus.phases.begin() + static_cast<int>(random_() % bus.phases.size()));
  }
  const auto size = std::ssize(bus.phases);
  const MatrixXcd identity = MatrixXcd::Identity(size, size);
  MatrixXcd ratio = identity;
  TrueBranch branch{BranchKind::line, line_impedance(parent, size), 1, 0};
  if (pick < 0.1 && bus.volts > 1000) {
    branch = {BranchKind::transformer, identity * Complex(0.01, 0.05), 1.0 / 3, 0};
    if (size == 3 && pick < 0.05) {
      ratio << 1, 0, -1, -1, 1, 0, 0, -1, 1;
      ratio /= std::sqrt(3.0);
      branch.shift_deg = -30;
    }
    ratio *= branch.ratio;
    bus.volts *= branch.ratio;
    bus.degrees += branch.shift_deg;
  } else if (pick < 0.18) {
    for (Eigen::Index p = 0; p < size; ++p) ratio(p, p) += 0.00625 * std::floor(uniform(1, 7));
    branch = {BranchKind::regulator, identity * Complex(1e-3, 1e-2), ratio.diagonal().mean().real(),
              0};
  } else if (pick < 0.25) {
    branch = {BranchKind::closed_switch, identity * 1e-5 * std::pow(bus.volts / 7200, 2), 1, 0};
  }
  const int child = add_bus(bus);
  join(parent, child, bus.phases, ratio, branch);
  if (pick > 0.25 && pick < 0.35) {
    const std::vector<Eigen::Index> at = places(child, bus.phases);
    y_(at, at) += identity * Complex(0, 5e4 / (bus.volts * bus.volts));
  }
}

void RandomGrid::add_dead_end(int parent) {
  Bus bus = buses_[parent];
  bus.loaded = false;
  const auto size = std::ssize(bus.phases);
  join(parent, add_bus(bus), bus.phases, MatrixXcd::Identity(size, size),
       {BranchKind::line, line_impedance(parent, size), 1, 0});
}

bool RandomGrid::add_tie() {
  const auto a = static_cast<int>(random_() % buses_.size());
  const auto b = static_cast<int>(random_() % buses_.size());
  std::vector<int> shared;
  std::ranges::set_intersection(buses_[a].phases, buses_[b].phases, std::back_inserter(shared));
  if (a >= b || shared.empty() || buses_[a].volts != buses_[b].volts ||
      buses_[a].degrees != buses_[b].degrees || branches_.contains({name(a), name(b)})) {
    return false;
  }
  // A loop shows only if three of its buses inject, with more than a switch between them.
  const int third = buses_[b].parent;
  const auto is_switch = [&](int from, int to) {
    const auto found = branches_.find({name(std::min(from, to)), name(std::max(from, to))});
    return found != branches_.end() && found->second.kind == BranchKind::closed_switch;
  };
  if (is_switch(third, b) || is_switch(third, a)) return false;
  for (const int bus : {a, b, third}) buses_[bus].loaded = true;
  const auto size = std::ssize(shared);
  join(a, b, shared, MatrixXcd::Identity(size, size),
       {BranchKind::line, line_impedance(a, size), 1, 0});
  return true;
}

Samples RandomGrid::record(Eigen::Index samples, double noise) {
  const Eigen::Index size = y_.rows();
  MatrixXcd v(size, samples);
  MatrixXcd i = MatrixXcd::Zero(size, samples);
  for (Eigen::Index t = 0; t < samples; ++t) {
    const double supply = 1 + 0.003 * gaussian().real();
    const double habit = uniform(0.5, 1.5);  // shared by all loads, which correlates them
    for (Eigen::Index k = 0; k < size; ++k) {
      const Bus& bus = buses_[std::stoi(nodes_[k].bus.substr(1))];
      const Complex angle = turn(bus.degrees - 120 * (nodes_[k].phase - 1));
      v(k, t) = bus.volts * angle * (supply + 5e-4 * gaussian());
      if (bus.loaded) i(k, t) = -2e4 / bus.volts * angle * turn(-18) * (habit + 0.3 * gaussian());
    }
  }
  const std::vector<Eigen::Index> fed = fed_nodes();
  const MatrixXcd injected = i(fed, Eigen::all);
  v.bottomRows(size - 3).setZero();
  i.setZero();
  const MatrixXcd solved =
      MatrixXcd(y_(fed, fed))
          .partialPivLu()
          .solve(injected - MatrixXcd(y_(fed, Eigen::seqN(0, 3))) * v.topRows(3));
  v(fed, Eigen::all) = solved;
  i(fed, Eigen::all) = injected;
  i.topRows(3) = y_.topRows(3) * v;
  for (MatrixXcd* channels : {&v, &i}) {
    for (auto channel : channels->rowwise()) {
      const double deviation = noise * channel.cwiseAbs().maxCoeff();
      for (Complex& value : channel) value += deviation * gaussian();
    }
  }
  return {nodes_, v.transpose(), i.transpose()};
}

}  // namespace gridid::testing
