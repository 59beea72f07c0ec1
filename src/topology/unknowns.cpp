#include "topology/unknowns.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/matrix.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {
namespace {

constexpr Complex kReal{1, 0};
constexpr Complex kImaginary{0, 1};
constexpr double kTapRange = 0.06;
/// About one bus in 150 has a tap or a capacitor of the size that its prior expects.
constexpr double kLogOddsAgainstDevice = 5;

class Lister {
 public:
  Lister(const std::vector<recording::Bus>& buses, Network& network)
      : buses_(buses), network_(network), at_(buses, network) {}

  Unknowns run() {
    add_charging();
    list_.first_ratio = std::ssize(list_.all);
    add_stray_shunts();
    for (std::size_t k = 0; k < network_.links.size(); ++k) {
      if (network_.links[k].windings != Windings::none) add_ratio(k);
    }
    add_gains();
    for (std::size_t k = 0; k < network_.links.size(); ++k) {
      list_.first_impedance.push_back(std::ssize(list_.all));
      add_impedance(k);
    }
    list_.first_impedance.push_back(std::ssize(list_.all));
    for (std::size_t k = 0; k < network_.links.size(); ++k) {
      const Link& link = network_.links[k];
      if (link.windings != Windings::none || !link.may_tap) continue;
      optionally([&] { add_ratio(k); });
      if (link.may_mix) optionally([&] { add_ratio(k, true); });
    }
    add_devices();
    return std::move(list_);
  }

 private:
  [[nodiscard]] Index node(std::size_t bus, Index p) const { return at_.first_node[bus] + p; }
  [[nodiscard]] Index conductor(std::size_t link, Index p) const {
    return at_.nodes + at_.first_conductor[link] + p;
  }
  [[nodiscard]] Index sensor(Index node) const { return at_.nodes + at_.conductors + node; }

  void add(Unknown unknown) {
    for (Term& term : unknown.terms) term.weight *= unknown.axis * unknown.spread;
    list_.all.push_back(std::move(unknown));
  }

  /// An entry of a symmetric matrix that multiplies the signals from `first` on.
  void add_symmetric(Matrix& matrix, Index i, Index j, Complex axis, double mean, double spread,
                     double sign, Index first) {
    std::vector<Term> terms{{sign, first + i, first + j}};
    if (i != j) terms.push_back({sign, first + j, first + i});
    add({&matrix(i, j), &matrix(j, i), axis, mean, spread, terms});
  }

  template <class Adding>
  void optionally(const Adding& adding) {
    const Index first = std::ssize(list_.all);
    adding();
    if (std::ssize(list_.all) > first)
      list_.optional.push_back({first, std::ssize(list_.all) - first, kLogOddsAgainstDevice});
  }

  void add_charging() {
    std::vector<double> siemens(buses_.size(), 0);
    for (const Link& link : network_.links) {
      if (link.windings != Windings::none) continue;
      for (const std::size_t bus : {link.child, link.parent}) {
        siemens[bus] += link.ohms * network_.charging_spread / 2;
      }
    }
    for (std::size_t bus = 0; bus < buses_.size(); ++bus) {
      for (Index i = 0; i < buses_[bus].size() && siemens[bus] > 0; ++i) {
        for (Index j = 0; j <= i; ++j) {
          add_symmetric(network_.shunts[bus], i, j, kImaginary, 0,
                        siemens[bus] * (i == j ? 1 : 0.3), 1, node(bus, 0));
        }
      }
    }
  }

  /// A transformer's magnetising current is about 0.5% of its rating, at which it drops 2%.
  void add_stray_shunts() {
    std::vector<double> siemens;
    siemens.reserve(buses_.size());
    for (const recording::Bus& bus : buses_) siemens.push_back(bus.stray_siemens);
    for (const Link& link : network_.links) {
      const bool is_service = link.windings != Windings::none && link.phases.size() < 3;
      if (is_service && !link.flow.isZero(0)) siemens[link.child] += 1e-4 / link.ohms;
    }
    for (std::size_t bus = 0; bus < buses_.size(); ++bus) {
      for (Index p = 0; p < buses_[bus].size() && siemens[bus] > 0; ++p) {
        for (const Complex axis : {kReal, kImaginary}) {
          add_symmetric(network_.strays[bus], p, p, axis, 0, siemens[bus], 1, node(bus, 0));
        }
      }
    }
  }

  /// Capacitors and reactors, and losses or loads that follow the voltage and that no one meters.
  void add_devices() {
    double volt_amperes = 1;  // a region of dead ends has none
    for (const recording::Bus& bus : buses_) {
      volt_amperes = std::max(volt_amperes, bus.current.colwise().norm().maxCoeff() * bus.volts);
    }
    for (std::size_t bus = 0; bus < buses_.size(); ++bus) {
      const double siemens = volt_amperes / std::pow(buses_[bus].volts, 2);
      for (const auto& [axis, share] : {std::pair{kImaginary, 0.5}, std::pair{kReal, 0.05}}) {
        optionally([&, axis = axis, share = share] {
          for (Index p = 0; p < buses_[bus].size(); ++p) {
            add_symmetric(network_.devices[bus], p, p, axis, 0, share * siemens, 1, node(bus, 0));
          }
        });
      }
    }
  }

  /// An open-delta regulator adds `between_phases` to its taps.
  void add_ratio(std::size_t k, bool between_phases = false) {
    Link& link = network_.links[k];
    const recording::Bus& parent = buses_[link.parent];
    const Matrix through = recording::phase_selector(link.phases, parent.phases);
    const double level = buses_[link.child].volts / parent.volts;
    const bool is_tap = link.windings == Windings::none;
    for (Index i = 0; i < link.ratio.rows(); ++i) {
      for (Index j = 0; j < link.ratio.cols(); ++j) {
        if (link.windings <= Windings::by_phase && (through(i, j) == 0.0) != between_phases)
          continue;
        if (link.windings == Windings::mixed && link.ratio.col(j).isZero(0)) continue;
        const std::vector<Term> terms{{-1, conductor(k, i), node(link.parent, j)},
                                      {-1, node(link.parent, j), conductor(k, i)}};
        Complex* entry = &link.ratio(i, j);
        add({entry, entry, kReal, is_tap ? through(i, j).real() : entry->real(),
             is_tap ? kTapRange : 0.3 * level, terms});
        if (link.windings == Windings::any) {
          add({entry, entry, kImaginary, entry->imag(), 0.3 * level, terms});
        }
      }
    }
  }

  void add_gains() {
    const auto add_gain = [&](Corrections& all, std::size_t bus, Index p, const Term& term) {
      if (all.spread == 0) return;
      Complex* entry = &all.factors[bus](p);
      add({entry, entry, kReal, 1, all.spread, {term}, &all.errors[bus](p)});
      add({entry, entry, kImaginary, 0, all.spread, {term}, &all.errors[bus](p)});
    };
    list_.first_voltage_gain = std::ssize(list_.all);
    for (std::size_t bus = 0; bus < buses_.size(); ++bus) {
      for (Index p = 0; p < buses_[bus].size() && !buses_[bus].is_inferred; ++p) {
        add_gain(network_.voltage_corrections, bus, p, {1, sensor(node(bus, p)), node(bus, p)});
      }
    }
    list_.first_current_gain = std::ssize(list_.all);
    for (std::size_t bus = 0; bus < buses_.size(); ++bus) {
      for (Index p = 0; p < buses_[bus].size(); ++p) {
        if (buses_[bus].current.col(p).isZero(0)) continue;
        add_gain(network_.current_corrections, bus, p, {-1, node(bus, p), sensor(node(bus, p))});
      }
    }
  }

  void add_impedance(std::size_t k) {
    Link& link = network_.links[k];
    const double spread = link.ohms * (link.flow.isZero(0) ? 0.3 : 30);
    for (Index i = 0; i < link.impedance.rows(); ++i) {
      for (Index j = 0; j <= i; ++j) {
        const Complex mean = i == j ? std::polar(link.ohms, 1.0) : 0;
        add_symmetric(link.impedance, i, j, kReal, mean.real(), spread, -1, conductor(k, 0));
        add_symmetric(link.impedance, i, j, kImaginary, mean.imag(), spread, -1, conductor(k, 0));
      }
    }
  }

  const std::vector<recording::Bus>& buses_;
  Network& network_;
  Numbering at_;
  Unknowns list_;
};

}  // namespace

void Unknown::set(double to) const {
  *entry += axis * spread * (to - value());
  *mirror = *entry;
}

Unknowns list_unknowns(const std::vector<recording::Bus>& buses, Network& network) {
  return Lister(buses, network).run();
}

}  // namespace gridid::topology
