#pragma once

#include <functional>
#include <vector>

#include "estimate/unmeasured_loads.hpp"
#include "gridid/identify.hpp"

namespace gridid::topology {

/// What the fit of a network, or of a part of one, says beside its values.
struct Verdict {
  double dispersion = 1;  ///< as in estimate::Fit
  bool is_settled = true;
  /// For each element: the voltage that is left unexplained at its ends, over its own varying drop.
  std::vector<double> doubts{};
  std::vector<estimate::UnmeasuredPower> unmeasured{};
};

/// A part of a grid, with all that its fit needs.
struct Region {
  estimate::Problem problem;
  Verdict verdict{};

  /// Updates both.
  void fit(int threads = 1, const Progress& progress = {});
};

/// Fits regions that do not depend on each other, wherever it likes.
using RegionFitter = std::function<void(std::vector<Region>&)>;

/// Refines a network that is fed from `source`. The information of a fit is dense, so to bound the
/// work a grid is cut at buses into regions, the smaller the larger it is. They are fitted from its
/// ends inward, and each hands its current on to the next. Without a `fitter`, the threads share
/// them.
[[nodiscard]] Verdict fit_by_regions(estimate::Problem& problem, std::size_t source, int threads,
                                     const Progress& progress, const RegionFitter& fitter);

}  // namespace gridid::topology
