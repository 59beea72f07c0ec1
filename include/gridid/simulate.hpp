#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "gridid/identify.hpp"

namespace gridid {

/// Where homes are connected.
enum class Placement {
  loads,  ///< where the circuit has loads
  paper,  ///< at every node but the terminals of sources, switches and regulators
  table,  ///< as `SimulateOptions::homes_table` says
};

struct HomesPerNode {
  int least = 5;
  int most = 15;
};

/// Noise is Gaussian, and given as the standard deviation of the real and of the imaginary part.
struct SensorErrors {
  double noise = 0;           ///< over each phasor's magnitude
  double noise_volts = 0;     ///< on every voltage
  double noise_amps = 0;      ///< on every current
  double accuracy_class = 0;  ///< of the instrument transformers: their largest error in percent
  double gaps = 0;            ///< share of the samples that each bus's device misses, at most 0.5
  double gap_length = 10;     ///< mean, in samples
  double drift = 0;   ///< of each channel's gain, over each phasor, with a memory of three hours
  double jitter = 0;  ///< of each device's clock, in radians
};

enum class RecordingFormat { csv, csv_gz, npz };

/// What voltages are measured against.
enum class Reference {
  ground,
  neutral,  ///< that of the same bus, where it has one. The neutral is then no node
};

struct SimulateOptions {
  std::size_t samples = 1440;
  double step = 60;           ///< seconds
  double start = 1767225600;  ///< seconds since 1970: the first of January 2026
  std::uint64_t seed = 0;

  Placement placement = Placement::loads;
  std::filesystem::path homes_table{};
  /// If unset: by each load's rating, or 5 to 15 for `Placement::paper`.
  std::optional<HomesPerNode> homes_per_node{};
  std::optional<std::filesystem::path> profiles{};  ///< the Markov model if unset
  std::optional<double> profile_step{};  ///< seconds; if unset, the file's own or else 60
  double wander = 0.005;  ///< standard deviation of the supply, in per unit and in radians

  std::optional<std::filesystem::path> scenario{};
  SensorErrors sensors{};
  RecordingFormat format = RecordingFormat::csv;
  Progress progress{};
  Reference reference = Reference::ground;
  bool controls =
      false;             ///< whether the circuit's own regulator and capacitor controls are at work
  double solar = 0;      ///< the share of the homes that have panels
  double unmetered = 0;  ///< the share of the loaded nodes with one more home that no sensor sees
  std::vector<std::string> sensor_buses{};  ///< all if empty
  /// In seconds. If set, the recording is a table of smart meters, with means over that time.
  std::optional<double> meter_interval{};
};

struct SimulateSummary {
  std::size_t samples = 0;
  std::size_t nodes = 0;
  std::size_t homes = 0;
  std::vector<std::size_t> event_samples;  ///< the first sample of each Y after the first
  std::filesystem::path recording;
  std::vector<std::string> notices;
  std::size_t operations = 0;  ///< of the controls

  /// A few lines for a person to read.
  [[nodiscard]] std::string brief() const;
};

/// Solves an OpenDSS circuit under household demand, and streams the recording and the true models
/// into `folder`: all files or none. Throws InputError or OutputError.
SimulateSummary simulate(const std::filesystem::path& feeder, const std::filesystem::path& folder,
                         const SimulateOptions& options = {});

}  // namespace gridid
