#pragma once

#include <optional>
#include <vector>

#include "estimate/meter_fit.hpp"
#include "gridid/identify.hpp"
#include "topology/meter_regression.hpp"
#include "topology/meter_tree.hpp"

namespace gridid::topology {

/// A tree of lines, all at the voltage of its head, which is the first bus. Each other bus is fed
/// by the element before it, and the meters come first.
struct MeterFeeder {
  estimate::MeterFit fit;
  std::vector<bool> held;  ///< elements that are not needed, and have no impedance
  Index meters = 0;
};

/// Bounds the work of a fit, which is at least one round.
[[nodiscard]] int affordable_rounds(const recording::MeterSignals& signals);

/// Learns a feeder from its meters alone.
class MeterSurvey {
 public:
  /// Finds the phases, as `find_phases`. The signals must outlive this and its feeders. Throws
  /// UnidentifiableError.
  MeterSurvey(recording::MeterSignals& signals, const std::vector<int>& recorded);

  /// Each pass joins the meters anew, by what they share in the last fit and in its residuals.
  [[nodiscard]] MeterFeeder learn_feeder(int most_passes, const Progress& progress) &&;

  /// The typical variance that the currents and the supply leave of a voltage, with no network.
  [[nodiscard]] double least_variance() const { return least_variance_; }

 private:
  [[nodiscard]] MeterFeeder fit_tree(const MeterTree& tree, const MeterFeeder* last) const;
  [[nodiscard]] Eigen::MatrixXd errors_from_head(const estimate::MeterResiduals& residuals) const;
  [[nodiscard]] Sharing sharing_in(const MeterFeeder& feeder, bool is_smoothed) const;

  const recording::MeterSignals& signals_;
  std::optional<MeterRegression> regression_;
  Sharing first_;
  double least_variance_ = 0;
  double usual_depth_ = 0;
};

}  // namespace gridid::topology
