#pragma once

#include <map>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "gridid/meters.hpp"
#include "io/meters/meter_names.hpp"

namespace gridid::io {

/// One reading of one terminal, in the order of its files.
struct MeterSeries {
  std::vector<double> times;  ///< at which each interval ends
  std::vector<double> values;
};

/// Gathers what any files give, and puts it on one grid of intervals.
class MeterCollector {
 public:
  /// What a site file says of the meters that are added from now on.
  struct Rules {
    std::map<std::string, std::string> names{};
    double voltage_scale = 1;
    double current_scale = 1;
  };
  void follow(Rules rules) { rules_ = std::move(rules); }

  /// The column's `scale` must be set.
  void add(MeterColumn column, bool is_phasor, MeterSeries series);

  /// Throws InputError.
  [[nodiscard]] MeterReadings finish(std::string name, std::vector<std::string> notices) &&;

  /// Its meter, whether that is a phasor sensor, and its label.
  using Terminal = std::tuple<std::string, bool, std::string>;
  struct Measured {
    MeterColumn column;
    MeterSeries series;
    double step = 0;
  };

 private:
  Rules rules_;
  std::map<Terminal, std::vector<Measured>> parts_;
};

}  // namespace gridid::io
