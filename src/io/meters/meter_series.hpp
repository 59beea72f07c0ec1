#pragma once

#include <map>
#include <string>
#include <tuple>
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
  /// The column's `scale` must be set.
  void add(const MeterColumn& column, bool is_phasor, MeterSeries series);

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
  std::map<Terminal, std::vector<Measured>> parts_;
};

}  // namespace gridid::io
