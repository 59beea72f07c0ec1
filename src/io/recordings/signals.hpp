#pragma once

#include <Eigen/Core>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

// Named real numbers in time: what most files hold before their columns are paired into phasors.
namespace gridid::io {

struct SignalBlock {
  Eigen::VectorXd times;   ///< seconds since 1970; NaN where unknown
  Eigen::MatrixXd values;  ///< one row an instant; NaN where missing
};

/// As a PendingBlock.
struct PendingSignals {
  std::function<SignalBlock()> decode;
  double done = 0;
};

/// Gives one block after another, and then nothing. Throws InputError.
using SignalReader = std::function<std::optional<PendingSignals>()>;

struct Signals {
  std::string file;
  std::vector<std::string> names;  ///< in UTF-8, perhaps with a unit in brackets
  /// Starts a pass over these columns, in this order.
  std::function<SignalReader(std::vector<std::size_t>)> open{};
  Eigen::MatrixXd head{};  ///< the first rows of all columns, with NaN for what is no number
  std::vector<double> to_primary{};  ///< for each column, if some are of secondary windings
  std::vector<std::string> notices{};
  bool is_ordered = true;  ///< in time, and no row comes twice
  bool is_live = false;
};

/// Sets `open` and `head` from all samples at once.
void hold(Signals& signals, SignalBlock all);

}  // namespace gridid::io
