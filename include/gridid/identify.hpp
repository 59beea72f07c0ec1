#pragma once

#include <cstddef>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "gridid/model.hpp"
#include "gridid/recording.hpp"

namespace gridid {

enum class Method { automatic };

/// Told the stage and the share of it that is done, from one thread at a time. It may throw to
/// stop the run.
using Progress = std::function<void(std::string_view stage, double done)>;

struct IdentifyOptions {
  Method method = Method::automatic;
  std::optional<std::string> source_bus{};  ///< found from the data if unset
  std::optional<int> threads{};             ///< all cores if unset
  Progress progress{};
};

struct StageTime {
  std::string stage;
  double seconds = 0;
};

struct IdentifySummary {
  std::size_t samples = 0;          ///< used in the fit
  std::size_t skipped_samples = 0;  ///< left out because a value was missing
  std::size_t buses = 0;
  std::size_t nodes = 0;
  std::size_t branches = 0;
  std::size_t loops = 0;
  std::size_t rank = 0;  ///< numerical rank of the voltages
  std::string source_bus;
  double noise = 0;     ///< RMS noise of a voltage channel in per unit, found from the data
  double residual = 0;  ///< RMS error in per unit of the voltages that Y gives for the currents
  std::vector<std::string> notices;  ///< what could not be determined, and other cautions
  std::vector<StageTime> times;

  /// A few lines for a person to read.
  [[nodiscard]] std::string brief() const;
};

struct Identification {
  Model model;
  IdentifySummary summary;
  IdentifyOptions options;  ///< as given, without `progress`
};

/// Learns topology and admittances. Throws InputError, or UnidentifiableError if the recording
/// cannot reveal a grid.
[[nodiscard]] Identification identify(const Recording& recording,
                                      const IdentifyOptions& options = {});

/// As `write_model(found.model, folder)`, with the settings and the summary in `model.json`.
void write_model(const Identification& found, const std::filesystem::path& folder);

}  // namespace gridid
