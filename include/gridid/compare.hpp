#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "gridid/model.hpp"

namespace gridid {

struct BranchError {
  BusPair buses;
  /// Frobenius norm of the error in the block of Y between the buses, over that of the true block.
  double relative_error = 0;
  std::optional<Status> status;  ///< what the model claims, if it lists its branches
};

/// How far a model is from the truth. Errors of Y are in siemens and count both triangles.
struct Comparison {
  double m1 = 0;                      ///< sum of the moduli of the entries' errors
  double m2 = 0;                      ///< Frobenius norm of the error
  double largest_error = 0;           ///< largest modulus of an entry's error
  std::vector<BusPair> missed;        ///< in the truth only
  std::vector<BusPair> invented;      ///< in the model only
  std::vector<BranchError> branches;  ///< in both, the worst first

  /// For a person to read.
  [[nodiscard]] std::string text() const;
  /// One JSON object, for scripts.
  [[nodiscard]] std::string json() const;
};

/// Matches nodes by name, in any order, also where an export has changed it; and inferred buses by
/// their place. Throws InputError if the two have different nodes otherwise.
[[nodiscard]] Comparison compare(const Model& model, const Model& truth);

/// Only the entries of Y between `nodes`. Throws InputError if either model lacks one of them.
[[nodiscard]] Comparison compare(const Model& model, const Model& truth,
                                 const std::vector<Node>& nodes);

/// Reads a file of one `bus.phase` a line, such as `nodes.txt`. Throws InputError.
[[nodiscard]] std::vector<Node> read_node_list(const std::filesystem::path& path);

}  // namespace gridid
