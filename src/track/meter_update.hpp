#pragma once

#include <string>
#include <vector>

#include "gridid/update.hpp"
#include "recording/meter_signals.hpp"

namespace gridid::track {

/// What was done to a model, in the terms in which its circuit can be edited.
struct Corrections {
  struct Reconnection {
    BusPair branch;            ///< as it was
    std::vector<Node> before;  ///< at its `from` end
    std::vector<Node> after;
  };
  struct Scaling {
    BusPair branch;  ///< as it was
    double factor = 1;
  };
  struct Renaming {
    Node node;
    int phase = 1;
    std::string load{};  ///< if only this load has moved to that phase
  };
  std::vector<Reconnection> reconnections;
  std::vector<Scaling> scalings;
  std::vector<Renaming> renamings;
};

struct MeterUpdate {
  Update update;
  Corrections corrections;
};

/// Its errors do not name the readings.
[[nodiscard]] MeterUpdate update_from_meters(recording::MeterSignals signals, const Model& outdated,
                                             const Progress& progress);

}  // namespace gridid::track
