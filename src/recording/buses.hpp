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
struct Bus {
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
  /// No channel is trusted beyond this share of its size, as the model is no better than the rest.
  double least_noise = 0;
  bool is_metered = true;    ///< or else its injection is unknown, and counts as zero until the fit
  double noisiness = 1;      ///< its voltage's noise over the typical one
  bool is_inferred = false;  ///< it has no sensor, and its voltage only follows from others
  std::vector<LooseDrop> loose_drops;
  /// The order of a shunt that it may well have, as it stands for a part of the grid beyond it.
  double stray_siemens = 0;

  [[nodiscard]] Eigen::Index size() const { return voltage.cols(); }
  [[nodiscard]] Eigen::VectorXd assumed_voltage_noise() const {
    return voltage_noise.cwiseMax(least_noise * volts);
  }
  [[nodiscard]] Eigen::VectorXd assumed_current_noise() const {
    return current_noise.cwiseMax(least_noise * current.colwise().norm().transpose());
  }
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
[[nodiscard]] std::vector<Bus> group_into_buses(const CompressedRecording& data);

/// The bus named, or else the one that supplies the others.
[[nodiscard]] std::size_t find_source(const std::vector<Bus>& buses,
                                      const std::optional<std::string>& name);

/// The bus that all else is found from: the one whose current is unknown, or else the source.
/// Throws UnidentifiableError if several are unknown.
[[nodiscard]] std::size_t find_root(const std::vector<Bus>& buses,
                                    const std::optional<std::string>& source_bus);

[[nodiscard]] Eigen::Index count_nodes(const std::vector<Bus>& buses);

/// Ones where a row's phase is a column's.
[[nodiscard]] Matrix phase_selector(const std::vector<int>& rows, const std::vector<int>& columns);

/// Whether no transformer need lie between them.
[[nodiscard]] bool share_level(const Bus& a, const Bus& b);

/// RMS difference of the voltages of like phases, in per unit of `a`. Infinite if there are none.
[[nodiscard]] double voltage_gap(const Bus& a, const Bus& b);

/// A few names and a count of the rest, for a message.
[[nodiscard]] std::string name_buses(const std::vector<Bus>& buses,
                                     const std::vector<std::size_t>& which);

}  // namespace gridid::recording
