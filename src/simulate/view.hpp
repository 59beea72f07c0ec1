#pragma once

#include <optional>
#include <vector>

#include "recording/sample_source.hpp"
#include "simulate/neutrals.hpp"

namespace gridid::simulation {

/// What the sensors are connected to: which of a power flow's phasors they see, and against what.
class View {
 public:
  /// Without `buses`, all have a sensor. Throws InputError.
  View(const recording::SampleLayout& solved, const Neutrals& neutrals,
       const std::vector<std::string>& buses);

  [[nodiscard]] const recording::SampleLayout& layout() const { return layout_; }
  [[nodiscard]] Eigen::RowVectorXcd of(const Eigen::RowVectorXcd& solved) const;

 private:
  /// Among the channels of the power flow.
  struct Leads {
    Index channel = 0;
    std::optional<Index> reference{};
  };

  recording::SampleLayout layout_;
  std::vector<Leads> leads_;
};

}  // namespace gridid::simulation
