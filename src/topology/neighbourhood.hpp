#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "estimate/problem.hpp"

namespace gridid::topology {

/// What a problem's readings say of which buses are joined, without its elements.
class Neighbourhood {
 public:
  explicit Neighbourhood(const estimate::Problem& problem);

  /// One column a phase.
  [[nodiscard]] const Matrix& current(std::size_t bus) const { return currents_[bus]; }
  [[nodiscard]] const Matrix& voltage(std::size_t bus) const { return voltages_[bus]; }
  [[nodiscard]] bool share_level(std::size_t a, std::size_t b) const;
  /// By how much the voltages of like phases differ, beyond a steady ratio, as a share of them.
  [[nodiscard]] double drop(std::size_t a, std::size_t b) const;
  /// Whether that is lost in the noise, or tiny beside a usual branch's: the two ends of a switch
  /// or a regulator.
  [[nodiscard]] bool are_twins(std::size_t a, std::size_t b) const {
    return share_level(a, b) && drop(a, b) < twins_drop_;
  }

  /// A bus's voltage follows exactly from its own current and its neighbours' voltages. Returns
  /// the nearest few buses that serve for that. Under noise they may be a few too many.
  [[nodiscard]] std::vector<std::size_t> neighbours_of(std::size_t bus) const;

  /// Whether they have a phase in common, at nearly one angle.
  [[nodiscard]] bool can_join(std::size_t a, std::size_t b) const;
  /// Whether next to no current varies there.
  [[nodiscard]] bool is_unloaded(std::size_t bus) const;
  /// Between like phases, with an impedance of the order that their drop suggests. If they cannot
  /// be joined so, it is `otherwise`.
  [[nodiscard]] network::Element plain_element(
      std::size_t from, std::size_t to,
      const std::optional<network::Element>& otherwise = {}) const;

  /// By how many volt-amperes the current of a typical branch varies.
  [[nodiscard]] double typical_swing() const { return typical_swing_; }

 private:
  [[nodiscard]] std::vector<int> common_phases(std::size_t a, std::size_t b) const;
  [[nodiscard]] Matrix voltage(std::size_t bus, const std::vector<int>& phases) const;

  const network::Network& network_;
  std::vector<Matrix> voltages_;
  std::vector<Matrix> currents_;
  double noise_ = 0;
  double samples_;
  double typical_swing_ = 1;
  double twins_drop_ = 0;
};

}  // namespace gridid::topology
