#pragma once

#include <map>
#include <vector>

#include "screen/findings.hpp"
#include "screen/switchgear.hpp"

namespace gridid::screen {

/// The signals in time through which gears act.
///
/// A gear changes Y by its position s(t) times a fixed matrix of low rank. So I - Y V, for the Y of
/// the position of rest, is made of s(t) times the voltage at the gear and s(t) times the current
/// through it. Any combination of samples in which those few signals cancel obeys that one Y.
class GearSignals {
 public:
  GearSignals(const std::vector<Gear>& gears, const Steps& steps, const CleanSamples& samples,
              Rest rest, const Relations& relations, const recording::SampleLayout& layout);

  [[nodiscard]] Index count() const { return std::ssize(owners_); }

  /// The signals of these samples, and then their channels.
  [[nodiscard]] Matrix beside(const SampleRows& rows) const;

  /// What each signal gains as a gear's s rises by 1, at the sample `at`. One row a gear.
  [[nodiscard]] Matrix slopes(const Eigen::VectorXcd& at) const;

  [[nodiscard]] double last_position(std::size_t gear) const {
    return positions_[gear].rbegin()->second;
  }

 private:
  /// For each gear, s from each of these samples on. It is 0 at rest.
  std::vector<std::map<Index, double>> positions_;
  std::vector<std::size_t> owners_;
  /// Of some signals, a second gear whose s multiplies it: what moves at one may pass the other.
  std::map<Index, std::size_t> partners_;
  Matrix mixtures_;  ///< of the channels, by which each signal multiplies its gear's s
  std::vector<bool> is_current_;
};

}  // namespace gridid::screen
