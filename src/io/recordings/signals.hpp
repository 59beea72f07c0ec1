#pragma once

#include <Eigen/Core>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "io/recordings/channel_names.hpp"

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

/// One real number in time, with all that its file says of it.
struct Signal {
  std::string
      name;  ///< as `convert --all-channels` writes it: UTF-8, perhaps with a unit in brackets
  std::string label = name;  ///< the same without what the following members state
  std::string station{};
  std::string phase{};
  std::optional<Quantity> quantity{};
  std::optional<Part> part{};
  std::size_t column = 0;  ///< in its table, from 1; or 0
  double to_primary = 1;   ///< if it is of a secondary winding
  std::string origin{};    ///< the sender of a stream
  std::string fault{};     ///< the error to give if it is used, since it holds text
  bool is_empty = false;   ///< a column that its station does not fill
};

struct Signals {
  std::string file;
  std::vector<Signal> list{};
  /// Starts a pass over these columns, in this order.
  std::function<SignalReader(std::vector<std::size_t>)> open{};
  Eigen::MatrixXd head{};  ///< the first rows of all columns, with NaN for what is no number
  std::vector<std::string> notices{};
  bool is_ordered = true;  ///< in time, and no row comes twice
  bool is_live = false;
  bool is_of_recorder =
      false;  ///< whose channels' names may start with a terminal instead of a bus
};

/// Such as `column 3 (a.1.v_im)`, for a message.
[[nodiscard]] std::string place_of(const Signal& signal);

/// Adds the real and the imaginary part of a phasor, as `NAME_re` and `NAME_im`.
void add_phasor(Signals& signals, const Signal& whole);

/// Puts `#2` and so on after a name that comes again, so that a site file can choose each.
void number_repeated_names(Signals& signals);

/// Sets `open` and `head` from all samples at once.
void hold(Signals& signals, SignalBlock all);

}  // namespace gridid::io
