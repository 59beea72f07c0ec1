#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "base/names.hpp"
#include "linalg/subspace.hpp"
#include "recording/compressed.hpp"

namespace gridid::recording {

/// A channel varies by less than this share of its size only through rounding.
inline constexpr double kRounding = 1e-13;

/// An inferred voltage of this phase holds an unknown multiple of this current.
struct LooseDrop {
  int phase = 1;
  Eigen::VectorXcd current;
};

/// The live phases of a bus. Channels are columns, scaled so that a norm is an RMS value.
struct BusSignals {
  std::string name;
  std::vector<int> phases;          ///< ascending
  std::vector<Eigen::Index> nodes;  ///< each phase's place in the recording
  Matrix voltage;
  Matrix voltage_basis;
  /// Its injection, plus what flows in through the branches found so far.
  Matrix current;
  double volts = 0;  ///< RMS voltage of a phase
  /// The RMS noise of each phase in one sample. Empty while it is unknown.
  Eigen::VectorXd voltage_noise;
  Eigen::VectorXd current_noise;
  bool is_metered = true;    ///< or else its injection is unknown, and counts as zero until the fit
  double noisiness = 1;      ///< its voltage's noise over the typical one
  bool is_inferred = false;  ///< it has no sensor, and its voltage only follows from others
  /// A grounded wye with a delta behind it may lie here or beyond, and take the zero sequence.
  bool may_ground = false;
  std::vector<LooseDrop> loose_drops;

  [[nodiscard]] Eigen::Index size() const { return voltage.cols(); }
  [[nodiscard]] bool carries_current() const { return !current.isZero(0); }
  /// The mean real power that `current` delivers to the grid.
  [[nodiscard]] double watts() const {
    return current.conjugate().cwiseProduct(voltage).sum().real();
  }
  /// `current`, and those of the loose drops.
  [[nodiscard]] Matrix causes() const;
  void set_voltage(Matrix channels);
};

/// In order of name. A node without voltage is left out.
[[nodiscard]] std::vector<BusSignals> group_into_buses(const CompressedRecording& data);

/// The bus named, or else the one whose current follows all the others.
[[nodiscard]] std::size_t find_source(const std::vector<BusSignals>& buses,
                                      const std::optional<std::string>& name);

[[nodiscard]] Eigen::Index count_nodes(const std::vector<BusSignals>& buses);

/// Whether no transformer need lie between them.
[[nodiscard]] bool share_level(const BusSignals& a, const BusSignals& b);

/// RMS difference of the voltages of like phases, in per unit of `a`. Infinite if there are none.
[[nodiscard]] double voltage_gap(const BusSignals& a, const BusSignals& b);

}  // namespace gridid::recording
