#pragma once

#include <Eigen/Core>
#include <complex>
#include <vector>

#include "network/elements.hpp"

// A model as the equipment that other programs know.
namespace gridid::io {

enum class Connection {
  line,
  by_phase,   ///< a winding for each phase, to ground on both sides
  delta_wye,  ///< from `from` to `to`
  wye_delta,
  delta_delta,
  other,
};

struct Apparatus {
  network::SeriesElement element;
  Branch branch;
  Connection connection = Connection::other;
  Eigen::MatrixXcd impedance;  ///< referred to `to`
};

struct Equipment {
  /// Throws InputError if the model does not tell its voltage.
  explicit Equipment(const Model& model);

  std::vector<network::BusNodes> buses;
  std::vector<double> volts;  ///< of each bus, to ground and without load, apart from taps
  std::vector<Apparatus> series;
  std::size_t source = 0;
};

/// What a balanced set sees of a matrix over some phases: the mean of its diagonal, less that of
/// the other entries if there are three.
[[nodiscard]] std::complex<double> positive_sequence(const Eigen::MatrixXcd& matrix);

}  // namespace gridid::io
