#pragma once

#include <algorithm>
#include <vector>

namespace gridid::base {

/// The value that this share of them lies below. There must be at least one.
[[nodiscard]] inline double quantile(std::vector<double> values, double share) {
  const auto place = values.begin() + static_cast<std::ptrdiff_t>(share * double(values.size()));
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

[[nodiscard]] inline double median(std::vector<double> values) {
  return quantile(std::move(values), 0.5);
}

/// Of any range, such as an Eigen vector.
template <class Values>
[[nodiscard]] double median_of(const Values& values) {
  return median({values.begin(), values.end()});
}

}  // namespace gridid::base
