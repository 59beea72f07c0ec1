#pragma once

#include <cstddef>
#include <vector>

#include "estimate/problem.hpp"
#include "linalg/sparse_bayes.hpp"

// What a fit may move, and what it believes beforehand.
namespace gridid::estimate {

/// A place through which a parameter acts. It has a pattern over the equations, and a signal in
/// time. With A an element's incidence and w the `mix`:
///
///   kind      pattern                     signal
///   phases    w, at a bus                 w^T V
///   units     A^T Z^-1 w                  w^T J
///   across    A^T w                       w^T A V
///   channel   its column in the errors    its true value
struct Port {
  enum class Kind { phases, units, across, channel };

  Kind kind = Kind::phases;
  std::size_t owner = 0;  ///< a bus, an element or a channel
  Eigen::Vector3cd mix = Eigen::Vector3cd::Zero();
};

/// One real number, with a standard normal prior. A step of 1 adds to the errors I - Y V its
/// `weight` times the pattern of one port and the signal of the other, both ways round if they
/// differ.
struct Parameter {
  enum class Kind { series, turns, mixing, shunt, gain };

  Kind kind = Kind::series;
  std::size_t owner = 0;
  Index port = 0;
  Index other_port = 0;
  Complex unit;  ///< what a step of 1 adds to its quantity
  double value = 0;
  network::Shunt shunt = network::Shunt::charging;
};

/// Which parts of a network a fit may move.
enum class Freedom {
  gains,   ///< none: only the sensors' gains
  series,  ///< the series parts, and the shunts of buses that have `stray_siemens`
  usual,   ///< those, gains, charging and ratios, and taps and banks where the evidence asks
  all,     ///< also losses, which are rare
};

struct Parameters {
  std::vector<Port> ports;
  std::vector<Parameter> all;
  std::vector<linalg::OptionalGroup> optional;  ///< which follow all others

  [[nodiscard]] Eigen::VectorXd values() const;
  /// Adds a step to what they stand for.
  void apply(const Eigen::VectorXd& step, network::Network& network,
             Eigen::VectorXcd& corrections) const;
  /// Makes the groups that are not `chosen` exactly absent, where `apply` leaves rounding.
  void clear(const std::vector<bool>& chosen, network::Network& network) const;
  [[nodiscard]] Complex weight(const Parameter& parameter, const network::State& state) const;
};

/// A `cautious` prior keeps each impedance of its order, unless the data clearly says otherwise.
[[nodiscard]] Parameters list_parameters(const Problem& problem, Freedom freedom,
                                         bool cautious = false);

}  // namespace gridid::estimate
