#include "track/samples.hpp"

#include <utility>

namespace gridid::track {

Stretch::Stretch(const SampleRun& samples, std::size_t first, std::size_t end, Blind also_blind)
    : blind(std::move(also_blind)) {
  const auto count = static_cast<Eigen::Index>(end - first);
  window = {Matrix(blind.voltage.size(), count), Matrix(blind.voltage.size(), count),
            static_cast<double>(count)};
  for (Eigen::Index t = 0; t < count; ++t) {
    const Sample& sample = samples[first + t];
    window.voltages.col(t) = sample.values.voltages;
    window.currents.col(t) = sample.values.currents;
    blind |= sample.missing;
  }
}

}  // namespace gridid::track
