#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/matrix.hpp"

namespace gridid::recording {

struct Terminal {
  std::string meter;
  std::string label;
  bool is_phasor = false;
  bool is_head = false;  ///< its power is delivered to all the others
  int phase = 0;         ///< once that is known
  double confidence = 1;
};

/// Readings of meters without a gap: one row an interval, and one column a terminal.
struct MeterSignals {
  std::vector<Terminal> terminals;  ///< those of one meter are together
  Eigen::VectorXd times;
  Eigen::MatrixXd volts;
  Matrix powers;  ///< all 0 where only the voltage is read
  /// Where both are only interpolated.
  Eigen::Array<bool, Eigen::Dynamic, Eigen::Dynamic> is_filled;
  bool has_reactive = true;  ///< most customers' is measured, and varies on its own
  std::vector<std::string> notices{};

  [[nodiscard]] Index samples() const { return volts.rows(); }
  [[nodiscard]] Index size() const { return volts.cols(); }
  [[nodiscard]] bool has_power(Index k) const { return !powers.col(k).isZero(0); }
  /// Whether its reactive power varies apart from its active power.
  [[nodiscard]] bool shows_reactance(Index terminal) const;

  /// The terminals at the head, one for each phase. They are a smart meter's, if there is one.
  [[nodiscard]] std::vector<Index> heads() const;
  [[nodiscard]] std::vector<Index> customers() const;
  /// The customers' terminals, by device.
  [[nodiscard]] std::vector<std::vector<Index>> devices() const;

  void keep(const std::vector<Index>& some);
};

/// From `2`, `B`, `L2`, `S` and the like. 0 if it names none.
[[nodiscard]] int phase_labelled(std::string_view label);

/// Each row less `memory` times the one before, and without the mean of that. The first is 0.
[[nodiscard]] Eigen::MatrixXd innovations(const Eigen::Ref<const Eigen::MatrixXd>& series,
                                          double memory);

/// The typical correlation of a column with itself a row later, from 0 to nearly 1.
[[nodiscard]] double memory_of(const Eigen::MatrixXd& series);

}  // namespace gridid::recording
