#include "estimate/parameters.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <tuple>

#include "linalg/products.hpp"

namespace gridid::estimate {
namespace {

using network::Bus;
using network::Element;
using network::Shunt;
using Kind = Parameter::Kind;
using Axes = std::initializer_list<Complex>;

constexpr Complex kReal{1, 0};
constexpr Complex kImaginary{0, 1};

// The spreads of the priors.
/// Of an impedance, over its order: so broad that it decides only what the data leaves open.
constexpr double kImpedanceSpread = 30;
constexpr double kCautiousSpread = 2;
/// Where no varying current flows, which keeps Y near that of a passive line.
constexpr double kIdleSpread = 0.3;
constexpr double kTapSpread = 0.06;
/// Of a transformer's ratio, over its present value.
constexpr double kTurnsSpread = 0.3;
/// Of the shunts between phases, over those to ground.
constexpr double kMutualShare = 0.3;
/// A transformer draws about 0.5% of its rating to magnetise, and drops 2% at its rating.
constexpr double kMagnetisingPerSiemens = 1e-4;
// Over the admittance of the feeder's whole load.
constexpr double kBankShare = 0.5;
constexpr double kLossShare = 0.05;
constexpr double kLeakageShare = 1e-6;

/// Of the mean of an unmeasured load, over its variation.
constexpr double kSteadyOverVaryingLoad = 5;
/// About one bus in 150 has a tap or a bank of the size that its prior expects.
constexpr double kOddsAgainstDevice = 5;

class Lister {
 public:
  Lister(const Problem& problem, double impedance_spread)
      : problem_(problem), network_(problem.network), impedance_spread_(impedance_spread) {}

  Parameters run(Freedom freedom) {
    for (std::size_t k = 0; k < network_.elements.size() && freedom != Freedom::gains; ++k) {
      if (network_.elements[k].is_admittance()) {
        add_admittance(k);
      } else {
        add_impedance(k);
      }
    }
    if (freedom != Freedom::series) add_gains();
    for (std::size_t bus = 0; bus < network_.buses.size() && freedom == Freedom::series; ++bus)
      add_shunt(bus, Shunt::stray, {kReal, kImaginary}, network_.buses[bus].stray_siemens, 1);
    if (freedom < Freedom::usual) return std::move(list_);
    measure_buses();
    for (std::size_t bus = 0; bus < network_.buses.size(); ++bus) add_expected_shunts(bus);
    for (std::size_t k = 0; k < network_.elements.size(); ++k) {
      if (has_turns(network_.elements[k])) add_turns(k);
    }
    for (std::size_t k = 0; k < network_.elements.size(); ++k) add_rare_parts(k);
    for (std::size_t bus = 0; bus < network_.buses.size(); ++bus) add_rare_shunts(bus, freedom);
    return std::move(list_);
  }

 private:
  /// The orders of the shunts at a bus, in siemens.
  struct Scales {
    double charging = 0;
    double stray = 0;
    double grounding = 0;
    double load = 0;
    bool floats = false;
  };

  Index port(Port::Kind kind, std::size_t owner, const Eigen::VectorXcd& mix) {
    list_.ports.push_back({kind, owner});
    list_.ports.back().mix.head(mix.size()) = mix;
    return std::ssize(list_.ports) - 1;
  }

  /// One phase or one unit alone, which many parameters share.
  Index plain_port(Port::Kind kind, std::size_t owner, Index which) {
    const auto [place, is_new] = plain_.try_emplace({kind, owner, which});
    if (is_new) place->second = port(kind, owner, Eigen::Vector3cd::Unit(which));
    return place->second;
  }

  /// `offset` is the quantity less its prior mean.
  void add(Parameter parameter, Axes axes, double spread, Complex offset) {
    for (const Complex axis : axes) {
      parameter.unit = axis * spread;
      parameter.value = (offset * std::conj(axis)).real() / spread;
      list_.all.push_back(parameter);
    }
  }

  template <class Adding>
  void optionally(double log_odds_against, const Adding& adding) {
    const Index first = std::ssize(list_.all);
    adding();
    if (std::ssize(list_.all) > first)
      list_.optional.push_back({first, std::ssize(list_.all) - first, log_odds_against});
  }

  void add_impedance(std::size_t k) {
    const Element& element = network_.elements[k];
    const auto& [ohms, resolution, given_frame, idle] = element.prior;
    const Index units = element.units();
    const Matrix identity = Matrix::Identity(units, units);
    const Matrix& frame = given_frame.size() > 0 ? given_frame : identity;
    // The mean is that of uncoupled conductors with X about 1.5 R.
    const Matrix offset = linalg::product(
        frame.adjoint(),
        linalg::product(element.series - std::polar(ohms, 1.0) * identity, frame.conjugate()));
    const Index first = std::ssize(list_.ports);
    for (Index a = 0; a < units; ++a) {
      port(Port::Kind::units, k, frame.col(a));
      for (Index b = 0; b <= a; ++b) {
        const double spread = ohms * (b >= units - idle ? kIdleSpread : impedance_spread_);
        add({Kind::series, k, first + a, first + b, {}}, {kReal, kImaginary}, spread, offset(a, b));
      }
    }
  }

  void add_admittance(std::size_t k) {
    const Element& element = network_.elements[k];
    const double spread =
        kImpedanceSpread * std::max(1 / element.prior.ohms, element.series.cwiseAbs().maxCoeff());
    for (Index a = 0; a < element.units(); ++a) {
      for (Index b = 0; b <= a; ++b) {
        add({Kind::series,
             k,
             plain_port(Port::Kind::across, k, a),
             plain_port(Port::Kind::across, k, b),
             {}},
            {kReal, kImaginary}, spread, element.series(a, b));
      }
    }
  }

  void add_gains() {
    const Gains& gains = problem_.gains;
    if (!gains.are_fitted()) return;
    const Index nodes = network_.nodes();
    for (Index channel = 0; channel < problem_.channels(); ++channel) {
      const bool is_voltage = channel < nodes;
      const double spread = is_voltage ? gains.voltage_spread : gains.current_spread;
      if (spread == 0 || !problem_.has_sensor(channel)) continue;
      const auto owner = static_cast<std::size_t>(channel);
      const Index own = port(Port::Kind::channel, owner, {});
      add({Kind::gain, owner, own, own, {}}, {kReal, kImaginary}, spread,
          gains.corrections(channel));
    }
  }

  void measure_buses() {
    scales_.resize(network_.buses.size());
    for (const Element& element : network_.elements) {
      const double ohms = element.prior.ohms;
      if (element.is_line()) {
        for (const std::size_t end : {element.from, element.to})
          scales_[end].charging += ohms * network_.charging_per_ohm / 2;
        continue;
      }
      if (element.prior.idle == element.units()) continue;
      scales_[element.to].stray += kMagnetisingPerSiemens / ohms;
      scales_[element.to].floats |= element.windings.floats();
      // Where no zero sequence flows beyond, a wye-delta looks like a delta-wye.
      if (element.windings.connection == network::Connection::wye_delta ||
          (element.windings.mixes_phases() && element.units() == 3 && element.prior.idle > 0))
        scales_[element.from].grounding += element.turns.squaredNorm() / ohms;
    }
    for (std::size_t k = 0; k < scales_.size(); ++k) {
      const Bus& bus = network_.buses[k];
      Eigen::ArrayXd squares = Eigen::ArrayXd::Zero(bus.size());
      for (const Batch& batch : problem_.batches) {
        squares +=
            batch.window.currents.middleRows(bus.first, bus.size()).rowwise().squaredNorm().array();
        volt_squares_ += k == 0 ? batch.window.voltages.row(0).squaredNorm() : 0;
      }
      scales_[k].load = kSteadyOverVaryingLoad * problem_.load_at(k) / bus.volts;
      // Over the first bus's voltage, which sums over as many samples.
      const double amperes =
          std::sqrt(squares.maxCoeff() / volt_squares_) * network_.buses.front().volts;
      volt_amperes_ = std::max(volt_amperes_, amperes * bus.volts);
    }
  }

  [[nodiscard]] double load_siemens(std::size_t bus) const {
    return volt_amperes_ / std::pow(network_.buses[bus].volts, 2);
  }

  void add_shunt(std::size_t bus, Shunt kind, Axes axes, double siemens, double mutual_share) {
    const Matrix& now = network_.buses[bus].shunt(kind);
    for (Index i = 0; i < network_.buses[bus].size(); ++i) {
      for (Index j = 0; j <= i; ++j) {
        const double spread = siemens * (i == j ? 1 : mutual_share);
        if (spread == 0) continue;
        add({Kind::shunt,
             bus,
             plain_port(Port::Kind::phases, bus, i),
             plain_port(Port::Kind::phases, bus, j),
             {},
             0,
             kind},
            axes, spread, now.size() > 0 ? now(i, j) : 0);
      }
    }
  }

  void add_expected_shunts(std::size_t bus) {
    const Scales& scales = scales_[bus];
    // At a bus whose current is unknown, no shunt shows.
    if (problem_.unmetered(network_.buses[bus].first)) return;
    add_shunt(bus, Shunt::charging, {kImaginary},
              scales.charging + kLeakageShare * load_siemens(bus), kMutualShare);
    const bool is_coupled = scales.floats || network_.buses[bus].stray_siemens > 0;
    add_shunt(
        bus, Shunt::stray, {kReal, kImaginary},
        std::min(scales.stray, kLossShare * load_siemens(bus)) + network_.buses[bus].stray_siemens,
        is_coupled ? kMutualShare : 0);
    add_shunt(bus, Shunt::load, {kReal, kImaginary}, scales.load, 0);
  }

  void add_rare_shunts(std::size_t bus, Freedom freedom) {
    const Bus& own = network_.buses[bus];
    if (problem_.unmetered(own.first)) return;
    const double siemens = load_siemens(bus);
    optionally(kOddsAgainstDevice, [&] {
      add_shunt(bus, Shunt::bank, {kImaginary}, kBankShare * siemens, kMutualShare);
    });
    if (freedom == Freedom::all || own.shunt(Shunt::loss).size() > 0) {
      optionally(kOddsAgainstDevice,
                 [&] { add_shunt(bus, Shunt::loss, {kReal}, kLossShare * siemens, 0); });
    }
    if (scales_[bus].grounding == 0) return;
    // Half of all such star points are grounded.
    optionally(0, [&] {
      const Index sum = port(Port::Kind::phases, bus, Eigen::VectorXcd::Ones(own.size()));
      const Matrix& now = own.shunt(Shunt::grounding);
      add({Kind::shunt, bus, sum, sum, {}, 0, Shunt::grounding}, {kReal, kImaginary},
          scales_[bus].grounding, now.size() > 0 ? now(0, 0) : 0);
    });
  }

  [[nodiscard]] bool has_turns(const Element& element) const {
    return !element.is_line() || network_.moving_taps(element) > 0;
  }

  void add_turns(std::size_t k) {
    const Element& element = network_.elements[k];
    for (Index unit = 0; unit < element.units(); ++unit) {
      const Eigen::VectorXcd winding = element.windings.primary.row(unit);
      Index phase = 0;
      const bool is_plain = winding.real().maxCoeff(&phase) == 1 && winding.squaredNorm() == 1;
      const Index primary = is_plain ? plain_port(Port::Kind::phases, element.from, phase)
                                     : port(Port::Kind::phases, element.from, winding);
      const Complex turns = element.turns(unit);
      add({Kind::turns, k, plain_port(Port::Kind::units, k, unit), primary, {}}, {kReal},
          element.is_line() ? kTapSpread : kTurnsSpread * std::abs(turns),
          element.is_line() ? turns - 1.0 : 0);
    }
  }

  void add_mixing(std::size_t k, Complex axis) {
    const Element& element = network_.elements[k];
    const Matrix& primary = element.windings.primary;
    for (Index unit = 0; unit < primary.rows(); ++unit) {
      Index own = 0;
      primary.row(unit).real().maxCoeff(&own);
      for (Index phase = 0; phase < primary.cols(); ++phase) {
        // The turns stand for one real entry, and a service hangs from its own phases alone.
        if ((axis == kReal && phase == own) || primary.col(phase).isZero(0)) continue;
        add({Kind::mixing,
             k,
             plain_port(Port::Kind::units, k, unit),
             plain_port(Port::Kind::phases, element.from, phase),
             {}},
            {axis}, kTapSpread * std::abs(element.turns(unit)),
            element.mixing.size() > 0 ? element.mixing(unit, phase) : 0);
      }
    }
  }

  void add_rare_parts(std::size_t k) {
    const Element& element = network_.elements[k];
    if (!has_turns(element) && element.may_tap)
      optionally(kOddsAgainstDevice, [&] { add_turns(k); });
    if (!element.may_mix) return;
    optionally(kOddsAgainstDevice, [&] { add_mixing(k, kReal); });
    optionally(2 * kOddsAgainstDevice, [&] { add_mixing(k, kImaginary); });
  }

  const Problem& problem_;
  const network::Network& network_;
  double impedance_spread_;
  Parameters list_;
  std::map<std::tuple<Port::Kind, std::size_t, Index>, Index> plain_;
  std::vector<Scales> scales_;
  double volt_squares_ = 0;
  double volt_amperes_ = 1;  ///< the most that any node injects; a region of dead ends has none
};

/// Adds `amount` a b^T, and if `both_ways` its transpose too.
void add_outer(Matrix& sum, Index rows, Index columns, Complex amount, const Port& a, const Port& b,
               bool both_ways) {
  if (sum.size() == 0) sum.setZero(rows, columns);
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < columns; ++j)
      sum(i, j) += amount * (a.mix(i) * b.mix(j) + (both_ways ? b.mix(i) * a.mix(j) : 0));
  }
}

Index unit_of(const Port& port) {
  Index unit = 0;
  port.mix.real().maxCoeff(&unit);
  return unit;
}

}  // namespace

Eigen::VectorXd Parameters::values() const {
  Eigen::VectorXd values(std::ssize(all));
  for (Index k = 0; k < values.size(); ++k) values(k) = all[k].value;
  return values;
}

void Parameters::apply(const Eigen::VectorXd& step, network::Network& network,
                       Eigen::VectorXcd& corrections) const {
  for (Index k = 0; k < step.size(); ++k) {
    if (step(k) == 0) continue;
    const Parameter& one = all[k];
    const Complex amount = step(k) * one.unit;
    const Port& a = ports[one.port];
    const Port& b = ports[one.other_port];
    const bool both_ways = one.port != one.other_port;
    if (one.kind == Kind::gain) {
      corrections(static_cast<Index>(one.owner)) += amount;
    } else if (one.kind == Kind::shunt) {
      Bus& bus = network.buses[one.owner];
      add_outer(bus.shunt(one.shunt), bus.size(), bus.size(), amount, a, b, both_ways);
    } else if (Element& element = network.elements[one.owner]; one.kind == Kind::series) {
      add_outer(element.series, element.units(), element.units(), amount, a, b, both_ways);
    } else if (one.kind == Kind::turns) {
      element.turns(unit_of(a)) += amount;
    } else {
      add_outer(element.mixing, element.units(), element.windings.primary.cols(), amount, a, b,
                false);
    }
  }
}

void Parameters::clear(const std::vector<bool>& chosen, network::Network& network) const {
  for (std::size_t k = 0; k < optional.size(); ++k) {
    if (chosen[k]) continue;
    const Parameter& first = all[optional[k].first];
    if (first.kind == Kind::shunt) {
      network.buses[first.owner].shunt(first.shunt).resize(0, 0);
    } else if (Element& element = network.elements[first.owner]; first.kind == Kind::turns) {
      element.turns.setOnes();
    } else if (first.unit.real() != 0) {
      element.mixing.real().setZero();
    } else {
      element.mixing.imag().setZero();
    }
  }
}

Complex Parameters::weight(const Parameter& parameter, const network::State& state) const {
  const std::size_t owner = parameter.owner;
  if (parameter.kind == Kind::gain) return parameter.unit;
  if (parameter.kind == Kind::shunt)
    return parameter.shunt == Shunt::bank && state.banks_off.contains(owner) ? 0 : -parameter.unit;
  if (state.open.contains(owner)) return 0;
  const Port& first = ports[parameter.port];
  // Y gains what an admittance does, and loses Z^-1 dZ Z^-1.
  if (parameter.kind == Kind::series)
    return first.kind == Port::Kind::across ? -parameter.unit : parameter.unit;
  const auto tap = state.taps.find(owner);
  return tap == state.taps.end() ? parameter.unit : parameter.unit * tap->second(unit_of(first));
}

Parameters list_parameters(const Problem& problem, Freedom freedom, bool cautious) {
  return Lister(problem, cautious ? kCautiousSpread : kImpedanceSpread).run(freedom);
}

}  // namespace gridid::estimate
