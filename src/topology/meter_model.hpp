#pragma once

#include <string>
#include <vector>

#include "estimate/meter_fit.hpp"
#include "gridid/identify.hpp"
#include "recording/meter_signals.hpp"

namespace gridid::topology {

/// Its errors do not name the readings.
[[nodiscard]] Identification identify_from_meters(recording::MeterSignals signals,
                                                  const IdentifyOptions& options);

/// The row of a terminal, but for its transformer. Its voltage is `level` times the network's.
[[nodiscard]] Meter meter_row(const recording::MeterSignals& signals, const estimate::MeterFit& fit,
                              Index terminal, double level);

/// How well a network explains the meters.
struct MeterVerdict {
  double noise = 0;  ///< per unit
  double residual = 0;
  bool is_explained = true;
  std::vector<std::string> notices{};
  std::vector<Residual> residuals{};
};

/// `least_variance` is that of a MeterSurvey.
[[nodiscard]] MeterVerdict judge(const recording::MeterSignals& signals,
                                 const estimate::MeterFit& fit, double least_variance);

}  // namespace gridid::topology
