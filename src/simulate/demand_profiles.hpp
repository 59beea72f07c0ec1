#pragma once

#include <Eigen/Core>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace gridid::simulation {

/// What some homes drew in time.
struct DemandProfiles {
  std::vector<std::string> names;
  Eigen::MatrixXcd kva;  ///< kW + j kvar, one row a profile; the kvar is NaN where unmeasured
  double step = 60;      ///< seconds between columns
};

/// Reads CSV or `.npz`. `step` overrides the file's own. Throws InputError.
[[nodiscard]] DemandProfiles read_demand_profiles(const std::filesystem::path& path,
                                                  std::optional<double> step);

}  // namespace gridid::simulation
