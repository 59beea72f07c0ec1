#pragma once

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <complex>
#include <cstddef>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "gridid/node.hpp"

namespace gridid {

enum class BranchKind { line, closed_switch, regulator, transformer };

/// What the data says about a number.
enum class Status {
  estimated,
  bounded,       ///< below what the data resolves
  unobservable,  ///< no varying current flows there: the value only keeps Y solvable
  partial,       ///< of a branch whose impedances differ in status
};

/// Two buses that Y joins.
struct BusPair {
  std::string from;
  std::string to;

  friend bool operator==(const BusPair&, const BusPair&) = default;
};

/// One entry of a branch's symmetric series impedance matrix, referred to its `to` side.
struct Impedance {
  int phase_i = 1;
  int phase_j = 1;
  std::complex<double> ohms;
  double r_se = 0;  ///< standard error of the resistance; infinite if unobservable
  double x_se = 0;  ///< likewise of the reactance
  Status status = Status::estimated;

  friend bool operator==(const Impedance&, const Impedance&) = default;
};

/// What balanced currents meet in a branch of three phases: the mean of its own impedances less
/// that of its mutual ones. It can be known where no entry is, as when no current returns by
/// ground.
struct SequenceImpedance {
  std::complex<double> ohms;
  double r_se = 0;
  double x_se = 0;
  Status status = Status::estimated;

  friend bool operator==(const SequenceImpedance&, const SequenceImpedance&) = default;
};

struct Branch {
  std::string from;  ///< the end nearer the source
  std::string to;
  std::vector<int> phases;  ///< at `to`, ascending
  BranchKind kind = BranchKind::line;
  Status status = Status::estimated;
  /// No-load voltage at `to` over that at `from`: of the positive sequence where there are three
  /// phases, otherwise the mean over phases.
  double ratio = 1;
  double shift_deg = 0;
  std::vector<std::complex<double>> phase_ratios;  ///< the same for each of `phases`
  std::vector<Impedance> impedances;               ///< each pair of phases once
  /// The probability that it joins these two buses and no others nearby. Unset if nothing tells.
  std::optional<double> confidence{};
  std::optional<BusPair> runner_up{};  ///< its next likeliest place, if that is close
  std::optional<SequenceImpedance> positive_sequence{};  ///< if three phases were fitted

  friend bool operator==(const Branch&, const Branch&) = default;
};

/// One channel of the recording that a model was learned from.
struct Sensor {
  Node node;
  Quantity quantity = Quantity::voltage;
  double noise = 0;  ///< RMS in one sample, in volts or amperes
  /// The reading over the true value. It is 1, without errors, if no sensor of this quantity shows
  /// a ratio or angle error.
  std::complex<double> gain = 1;
  double ratio_se = 0;     ///< standard error of the gain's modulus
  double angle_se = 0;     ///< and of its angle, in radians
  double missing = 0;      ///< share of the samples without a reading, or with a frozen one
  std::size_t spikes = 0;  ///< readings that the other channels contradict
  /// Empty, or what was corrected: `frozen`, `clock`, `swapped`, `reversed`, joined by spaces.
  std::string problem{};
  /// Of a voltage, as RMS shares of it: its white noise in magnitude and in angle, its slow error,
  /// and the white error in angle that its device's clock adds to all phases.
  double magnitude_noise = 0;
  double angle_noise = 0;
  double drift = 0;
  double jitter = 0;

  friend bool operator==(const Sensor&, const Sensor&) = default;
};

/// One terminal of a customer's smart meter.
struct Meter {
  std::string meter;
  std::string terminal;  ///< as the readings label it
  int phase = 1;
  double confidence = 1;      ///< in that phase
  std::string transformer{};  ///< the bus behind its service transformer, or else the feeder's head
  /// Its node's own impedance, at its voltage, with the head's voltage held.
  std::complex<double> supply_ohms{};
  double supply_r_se = 0;
  double supply_x_se = 0;  ///< infinite if the reactance is only assumed
  double watts = 0;        ///< its mean power
  int recorded_phase = 0;  ///< by its label or the old model; 0 if they do not tell
  std::string recorded_transformer{};

  friend bool operator==(const Meter&, const Meter&) = default;
};

/// What one node typically draws, by rough records.
struct Load {
  Node node;
  std::complex<double> volt_amperes;
  std::string name{};  ///< in an OpenDSS circuit

  friend bool operator==(const Load&, const Load&) = default;
};

/// A line that Y lacks, but that can be closed.
struct OpenSwitch {
  std::string from;
  std::string to;
  std::vector<int> phases;

  friend bool operator==(const OpenSwitch&, const OpenSwitch&) = default;
};

/// Where a bus lies on a map, in any unit.
struct Location {
  std::string bus;
  double x = 0;
  double y = 0;

  friend bool operator==(const Location&, const Location&) = default;
};

/// A grid: I = Y V, without its loads and its source.
struct Model {
  std::vector<Node> nodes;
  Eigen::SparseMatrix<std::complex<double>> admittance;  ///< Y in siemens, both triangles
  std::vector<Branch> branches;
  std::string source_bus;                ///< empty if unknown
  std::vector<Sensor> sensors{};         ///< empty unless it was learned from a recording
  std::optional<double> source_volts{};  ///< to ground, which sets the voltage levels
  /// Junctions without a sensor, which `identify` found between the measured buses and named.
  std::vector<std::string> inferred_buses{};
  std::vector<Meter> meters{};  ///< empty unless it was learned or corrected from smart meters
  std::vector<Load> loads{};
  std::vector<OpenSwitch> open_switches{};
  std::filesystem::path circuit{};  ///< the OpenDSS master file that it was read from, if any
  std::vector<Location> locations{};
};

/// Reads a result folder, its `model.json`, a folder with `nodes.txt`, `ybus.mtx` and perhaps
/// `loads.csv`, or an OpenDSS `.dss` master file, which is run as a script. Throws InputError.
[[nodiscard]] Model read_model(const std::filesystem::path& path);

/// Writes a result folder: all files or none. Throws OutputError.
void write_model(const Model& model, const std::filesystem::path& folder);

}  // namespace gridid
