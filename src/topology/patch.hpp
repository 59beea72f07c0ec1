#pragma once

#include <cstddef>
#include <vector>

#include "topology/flows.hpp"

namespace gridid::topology {

/// Two joined buses and some of the elements that leave them. Each of those arms could as well
/// leave from the other bus: its own current would stay, and only that between the two would
/// change.
class Patch {
 public:
  /// The `centre` must be a line or a regulator. Each ratio may be off by `ratio_error`.
  Patch(const estimate::Problem& whole, const Flows& flows, std::size_t centre,
        const std::vector<std::size_t>& arms, double ratio_error);

  struct Verdict {
    double misfit = 0;      ///< of its voltages and its priors, with all impedances fitted anew
    double freedom = 0;     ///< what noise would leave
    double by_fitting = 0;  ///< what the impedances' freedom gains by chance
    /// Each element's losses over their standard error. Two buses in the wrong order fit as well as
    /// in the right one, but with a negative impedance between them.
    std::vector<double> passivity{};
    /// The same of single conductors, where it is negative. A lateral that is misplaced shows in
    /// its own phase alone.
    std::vector<double> active{};
    bool is_rough = false;  ///< the ratios, not the noise, limit that of the centre
    double by_devices = 0;  ///< minus the log-probability of the taps that it needs
    /// The odds that the centre is a switch instead, under which all arrangements fit alike.
    double odds_of_switch = 0;
    std::vector<Matrix> impedances{};  ///< of the centre, and then of the arms
  };
  [[nodiscard]] Verdict judge(const std::vector<bool>& moved) const;

 private:
  [[nodiscard]] double cost_of_devices(const network::Network& network) const;

  estimate::Problem part_;
  Eigen::VectorXd volts_;  ///< of each node
  double gain_spread_;
  double ratio_error_;
  double switch_share_ = 0;  ///< the chance beforehand that the centre has no impedance that shows
};

/// Slides the end of an arm that is at `centre` along that. Returns the factor on each unit's J
/// that keeps the current at its other end.
Eigen::VectorXcd slide(network::Network& network, std::size_t arm, std::size_t centre);

/// The bus that an arm has in common with the centre.
[[nodiscard]] std::size_t shared_end(const network::Element& arm, const network::Element& centre);

/// Whether the centre has all the phases that the arm uses there.
[[nodiscard]] bool can_slide(const network::Element& arm, const network::Element& centre);

}  // namespace gridid::topology
