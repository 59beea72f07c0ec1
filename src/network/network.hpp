#pragma once

#include <array>
#include <cstddef>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "base/matrix.hpp"
#include "gridid/model.hpp"
#include "network/windings.hpp"

// A grid as the elements that it is built of. Y follows from them.
namespace gridid::network {

enum class Shunt {
  charging,   ///< of the lines that end there
  stray,      ///< magnetising current, or whatever lies beyond a cut
  bank,       ///< a capacitor or a reactor
  loss,       ///< a conductance
  grounding,  ///< the zero-sequence path of a grounded wye with a delta behind it
  load,       ///< the steady part of a load that nobody measures, which is no part of Y
};
inline constexpr std::size_t kShuntKinds = 6;

struct Bus {
  std::string name;
  std::vector<int> phases;  ///< ascending
  double volts = 0;         ///< RMS, to ground
  bool is_inferred = false;
  Index first = 0;                           ///< its nodes are numbered from here
  std::array<Matrix, kShuntKinds> shunts{};  ///< in siemens; empty where there is none
  double stray_siemens = 0;                  ///< the order of what lies beyond a cut here
  /// For each tap that was seen to move, the share of its step by which each phase rose; or empty.
  Matrix lifts{};

  [[nodiscard]] Index size() const { return std::ssize(phases); }
  [[nodiscard]] Matrix& shunt(Shunt kind) { return shunts.at(static_cast<std::size_t>(kind)); }
  [[nodiscard]] const Matrix& shunt(Shunt kind) const {
    return shunts.at(static_cast<std::size_t>(kind));
  }
};

/// What is believed of an impedance before the fit.
struct ImpedancePrior {
  double ohms = 0;        ///< its order
  double resolution = 0;  ///< the impedance whose varying drop would equal the noise
  /// Orthonormal columns w, so that Z is a sum of terms w_a w_b^T. Empty for the units themselves.
  Matrix frame{};
  /// So many columns, the last, see no varying current. The data says nothing of their terms.
  Index idle = 0;
};

/// In what terms a fit moves an element's series part.
enum class Form {
  impedance,   ///< which stays well conditioned in a switch
  admittance,  ///< in which the balance of currents is linear
};

/// A line, a switch, a regulator or a transformer. With J the currents of its units,
///
///   secondary V_to - T V_from = Z J,      T = diag(turns) primary + mixing,
///
/// and it takes secondary^T J from the `to` bus and delivers T^T J to the `from` bus.
struct Element {
  std::size_t from = 0;
  std::size_t to = 0;
  Windings windings;
  Eigen::VectorXcd turns;
  Matrix series;  ///< Z or Z^-1, as its form says
  Form form = Form::impedance;
  Matrix mixing{};      ///< of an open-delta regulator, or of several devices in a row; or empty
  bool may_tap = true;  ///< not if a tap on the element before it would be the same
  bool may_mix = false;
  ImpedancePrior prior{};

  std::vector<Matrix> errors{};  ///< of Z: independent, each of one standard deviation
  double confidence = 1;         ///< that it joins these two buses
  std::optional<BusPair> runner_up{};
  bool is_forced = false;  ///< it only joins near buses, and nothing is known yet of its current
  bool is_provisional = true;  ///< its place was judged with currents that were only roughly known

  [[nodiscard]] Index units() const { return windings.units(); }
  [[nodiscard]] bool is_admittance() const { return form == Form::admittance; }
  [[nodiscard]] bool is_line() const { return windings.connection == Connection::line; }
  [[nodiscard]] std::size_t other(std::size_t end) const { return end == to ? from : to; }
  [[nodiscard]] Matrix ratio() const;
  [[nodiscard]] Matrix impedance() const;
  [[nodiscard]] Matrix admittance() const;
  /// What turns J into the currents that it takes from the bus at one end.
  [[nodiscard]] Matrix incidence(std::size_t end) const;
  void set_form(Form to_form);
};

/// Where the taps, switches and banks stand at some time, as far as they differ from the network.
struct State {
  std::map<std::size_t, Eigen::VectorXcd> taps{};  ///< of elements: factors on each unit's ratio
  std::set<std::size_t> open{};                    ///< elements
  std::set<std::size_t> banks_off{};               ///< buses
};

struct Network {
  std::vector<Bus> buses;
  std::vector<Element> elements;
  /// The order of a line's charging over its impedance, which is one over its surge impedance
  /// squared. That is about 400 ohms overhead, and 100 in a cable.
  double charging_per_ohm = 1.5e-5;

  /// Numbers its nodes, and returns its place.
  std::size_t add(Bus bus);
  [[nodiscard]] Index nodes() const {
    return buses.empty() ? 0 : buses.back().first + buses.back().size();
  }
  [[nodiscard]] std::vector<std::pair<std::size_t, std::size_t>> edges() const;
  /// If it is in one piece.
  [[nodiscard]] bool has_loops() const { return elements.size() >= buses.size(); }
  [[nodiscard]] bool joins(std::size_t a, std::size_t b) const;
  /// For each bus, the elements that end there.
  [[nodiscard]] std::vector<std::vector<std::size_t>> elements_at() const;
  /// How many of the taps that were seen to move must lie in this element.
  [[nodiscard]] Index moving_taps(const Element& element) const;

  /// All of a bus's shunts together.
  [[nodiscard]] Matrix shunt_at(std::size_t bus) const;
  /// With the same places for all: an open element has no admittance.
  [[nodiscard]] Network in(const State& state) const;
  [[nodiscard]] SparseMatrix admittance() const;
  /// A few names and a count of the rest, for a message.
  [[nodiscard]] std::string names_of(const std::vector<std::size_t>& some_buses) const;
};

/// Any symmetric Y, exactly: each node is a bus, and each entry off the diagonal an element.
[[nodiscard]] Network network_of_entries(const SparseMatrix& y, const Eigen::VectorXd& volts);

}  // namespace gridid::network
