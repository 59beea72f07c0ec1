#pragma once

#include <cstddef>
#include <filesystem>
#include <string>
#include <vector>

#include "gridid/model.hpp"

namespace gridid {

/// A bus on the path to a sensor, and the buses whose events look like its own.
struct AlikeBuses {
  std::string bus;
  std::vector<std::string> others;
};

struct SensorPlan {
  /// The source first, which needs its current measured too. Each further one is the best addition.
  std::vector<std::string> buses;
  std::vector<std::size_t> counts;   ///< of the places that are told apart, up to each of those
  std::vector<AlikeBuses> places{};  ///< with all of them

  /// For a person to read.
  [[nodiscard]] std::string text() const;
  [[nodiscard]] std::string json() const;
};

/// Where so many voltage sensors let `monitor` tell most places apart. An event shows only where
/// its path from the source leaves those of the sensors. Throws InputError.
[[nodiscard]] SensorPlan place_sensors(const Model& model, std::size_t count);

/// Draws the sensors, and the stretches whose events look alike, on one HTML page. Throws
/// OutputError.
void write_report(const SensorPlan& plan, const Model& model, const std::filesystem::path& page);

}  // namespace gridid
