// By compensation, whatever changes in a grid acts like currents injected where it is.
#pragma once

#include <cstddef>
#include <string>
#include <utility>
#include <vector>

#include "track/few_sensors.hpp"

namespace gridid::track {

/// A shunt that is known to come and go.
struct KnownShunt {
  std::size_t bus = 0;
  Matrix siemens;  ///< over all its nodes
  ChangeKind kind = ChangeKind::capacitor;
  bool is_on = true;
};

/// It injects a real multiple of each of its patterns, which has a normal prior.
struct Cause {
  enum class Kind { shunt, known_shunt, tap, switching, sensor };

  Kind kind = Kind::shunt;
  std::size_t owner = 0;  ///< a bus, a KnownShunt, or the element of a tap
  double log_odds = 0;
  NodeList nodes{};         ///< of a sensor: channels
  Matrix patterns{};        ///< each of one standard deviation
  Eigen::VectorXcd mean{};  ///< what it injects with none of them, or empty
  /// As far as it is known beforehand. Of a tap, `added` has the rise of each unit for each
  /// pattern.
  Switchboard::Move move{};
  /// Places among the `nodes`, and the channels of a sensor there on the very branch that changes.
  /// What is injected is then part of that branch's current.
  std::vector<std::pair<Index, Index>> flow_sensors{};
};

/// What is known when a step comes.
struct Scene {
  const Switchboard& board;
  const FewSensors& sensors;
  const Response& response;
  const std::vector<KnownShunt>& shunts;
  std::vector<std::string> died{};  ///< buses with a sensor, in order of name
  std::vector<std::string> revived{};
};

[[nodiscard]] std::vector<Cause> causes_in(const Scene& scene);

/// What an element delivers at its `to` end.
[[nodiscard]] Eigen::VectorXcd flow_through(const network::SeriesElement& element,
                                            const Eigen::VectorXcd& voltages);

}  // namespace gridid::track
