#include "simulate/power_flow.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <set>

namespace gridid::simulation {
namespace {

constexpr double kWanderSeconds = 600;
constexpr double kOwnWander = 0.3;  // of one source, beside what all share

}  // namespace

PowerFlow::PowerFlow(io::Engine& engine, const io::NodePlan& plan, const io::Network& first,
                     std::vector<Site> sites, const SimulateOptions& options)
    : engine_(engine),
      plan_(plan),
      sites_(std::move(sites)),
      loads_(sites_.size()),
      layout_{engine.name(), first.model.nodes, {}},
      wander_(options.wander),
      wander_memory_(std::exp(-options.step / kWanderSeconds)),
      random_(random_for(RandomUse::supply, options.seed)),
      voltages_(plan.kept.size()) {
  const std::vector<io::CircuitElement> elements = engine.elements();
  const std::vector<int> numbers = io::engine_numbers(engine, plan);
  const auto draw = [&] { return std::complex{normal_(random_), normal_(random_)}; };
  common_wander_ = draw();
  std::set<int> injecting;
  for (const io::CircuitElement& element : elements) {
    if (!element.enabled || !io::is_injector(element)) continue;
    if (element.kind() == "load") {
      engine.run(fmt::format("Edit \"{}\" enabled=no", element.name));
      continue;
    }
    injecting.insert(element.nodes.begin(), element.nodes.end());
    if (element.kind() == "vsource") {
      sources_.push_back({element.name.substr(element.name.find('.') + 1),
                          engine.numbers(element.name, "pu").at(0),
                          engine.numbers(element.name, "angle").at(0), draw()});
    }
  }
  for (const Site& site : sites_) {
    injecting.insert({numbers[site.node], numbers[site.other.value_or(site.node)]});
  }
  for (std::size_t node = 0; node < numbers.size(); ++node) {
    const std::string name = layout_.nodes[node].name();
    layout_.channels.push_back({Quantity::voltage, node, name + ".v"});
    if (injecting.contains(numbers[node])) {
      layout_.channels.push_back({Quantity::injection, node, name + ".i"});
    }
  }
}

void PowerFlow::restart(const io::Network& network, double home_kw) {
  network_ = &network;
  solve_without_faults();
  for (std::size_t site = 0; site < sites_.size(); ++site) {
    if (loads_[site].index == 0 && volts_at(sites_[site]) > 0) connect(site, home_kw);
  }
  read_injectors();
  engine_.solve_direct();
}

/// Gives the voltages at which homes are rated.
void PowerFlow::solve_without_faults() {
  std::vector<io::CircuitElement> faults = engine_.elements();
  std::erase_if(faults, [](const io::CircuitElement& element) {
    return element.kind() != "fault" || !element.enabled;
  });
  const auto enable = [&](const char* answer) {
    for (const io::CircuitElement& fault : faults) {
      engine_.run(fmt::format("Edit \"{}\" enabled={}", fault.name, answer));
    }
  };
  enable("no");
  engine_.solve_direct();
  numbers_ = io::engine_numbers(engine_, plan_);
  read_voltages();
  enable("yes");
}

void PowerFlow::read_injectors() {
  std::vector<Eigen::Triplet<std::complex<double>>> entries;
  for (const io::CircuitElement& element : engine_.elements()) {
    if (!element.enabled || !io::is_injector(element)) continue;
    const std::vector<int>& nodes = element.nodes;
    const std::vector<std::complex<double>> primitive = engine_.primitive(element.name);
    for (std::size_t k = 0; k < primitive.size(); ++k) {
      entries.emplace_back(nodes[k % nodes.size()], nodes.at(k / nodes.size()), primitive[k]);
    }
  }
  const auto size = std::ssize(engine_.node_names()) + 1;
  injectors_.resize(size, size);
  injectors_.setFromTriplets(entries.begin(), entries.end());
  numbers_ = io::engine_numbers(engine_, plan_);
}

void PowerFlow::connect(std::size_t site, double home_kw) {
  const Site& where = sites_[site];
  const std::string name = fmt::format("gridid_homes_{}", site);
  const std::string other = where.other ? plan_.kept[*where.other] : ".0";
  Load& load = loads_[site];
  load.rated_volts = volts_at(where);
  load.kva = where.homes * home_kw;
  engine_.run(
      fmt::format("New Load.{} phases=1 bus1=\"{}{}\" kv={} kw={} kvar=0 model=1 status=fixed "
                  "vminpu={} vmaxpu=2",
                  name, plan_.kept[where.node], other.substr(other.rfind('.')),
                  load.rated_volts / 1000, load.kva.real(), kLeastVoltage));
  load.index = engine_.load_index(name);
}

/// An Ornstein-Uhlenbeck process: the real part moves the magnitude, the imaginary the angle.
void PowerFlow::move_supply() {
  const auto advance = [&](std::complex<double>& state) {
    state = wander_memory_ * state + std::sqrt(1 - wander_memory_ * wander_memory_) *
                                         std::complex{normal_(random_), normal_(random_)};
  };
  advance(common_wander_);
  for (Source& source : sources_) {
    advance(source.own_wander);
    const std::complex<double> off =
        wander_ * (common_wander_ + kOwnWander * source.own_wander) / std::hypot(1, kOwnWander);
    engine_.set_source(source.name, source.per_unit * (1 + off.real()),
                       source.degrees + off.imag() * 180 / std::numbers::pi);
  }
}

bool PowerFlow::solve(const std::vector<std::complex<double>>& kva, Eigen::RowVectorXcd& phasors) {
  for (std::size_t site = 0; site < loads_.size(); ++site) {
    Load& load = loads_[site];
    if (load.index == 0 || load.kva == kva[site]) continue;
    load.kva = kva[site];
    engine_.set_load(load.index, load.kva);
  }
  if (wander_ > 0) move_supply();
  if (!engine_.solve()) return false;
  read_phasors(phasors);
  return voltages_.allFinite();
}

void PowerFlow::read_again(const io::Network& network, Eigen::RowVectorXcd& phasors) {
  network_ = &network;
  // Reading the circuit has built its matrices anew, so the solution is found once more.
  read_injectors();
  std::ignore = engine_.solve();
  read_phasors(phasors);
}

void PowerFlow::read_phasors(Eigen::RowVectorXcd& phasors) {
  read_voltages();

  phasors.resize(std::ssize(layout_.channels));
  Eigen::Index column = 0;
  for (const recording::Channel& channel : layout_.channels) {
    const auto node = static_cast<Eigen::Index>(channel.node);
    phasors[column++] =
        channel.quantity == Quantity::voltage ? voltages_[node] : injection_at(node);
  }
}

/// Two forms are free of the power flow's tolerance. Y V loses seven digits beside a switch. The
/// injectors' own current loses none, but is out of date if OpenDSS changed their admittance.
std::complex<double> PowerFlow::injection_at(Eigen::Index node) const {
  constexpr double kRounding = 1e-14;
  std::complex<double> through_network;
  double terms = 0;
  for (decltype(Model::admittance)::InnerIterator y(network_->model.admittance, node); y; ++y) {
    const std::complex<double> term = y.value() * voltages_[y.row()];
    through_network += term;
    terms += std::abs(term.real()) + std::abs(term.imag());
  }
  const std::complex<double>* const solved = engine_.voltages();
  std::complex<double> own = engine_.norton_currents()[numbers_[node]];
  for (decltype(injectors_)::InnerIterator y(injectors_, numbers_[node]); y; ++y) {
    own -= y.value() * solved[y.col()];
  }
  return std::norm(own - through_network) < std::pow(kRounding * terms, 2) ? own : through_network;
}

void PowerFlow::read_voltages() {
  const std::complex<double>* const solved = engine_.voltages();
  for (Eigen::Index node = 0; node < voltages_.size(); ++node) {
    voltages_[node] = network_->live[node] ? solved[numbers_[node]] : 0.0;
  }
}

double PowerFlow::volts_at(const Site& site) const {
  return std::sqrt(std::norm(voltages_[site.node] - (site.other ? voltages_[*site.other] : 0.0)));
}

bool PowerFlow::supplies_homes() const {
  // Less is only what leaks past an open conductor.
  constexpr double kLiveVolts = 1;
  return std::ranges::any_of(sites_, [&](const Site& site) { return volts_at(site) > kLiveVolts; });
}

bool PowerFlow::sagged() const {
  for (std::size_t site = 0; site < sites_.size(); ++site) {
    const double volts = volts_at(sites_[site]);
    if (volts > 0 && volts < kLeastVoltage * loads_[site].rated_volts) return true;
  }
  return false;
}

}  // namespace gridid::simulation
