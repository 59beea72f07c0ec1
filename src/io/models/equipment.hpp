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
  double ratio = 1;            ///< of the voltages' moduli, without load
};

struct Equipment {
  /// Throws InputError if the model does not tell its voltage.
  explicit Equipment(const Model& model);

  std::vector<network::BusNodes> buses;
  std::vector<double> volts;  ///< of each bus, to ground and without load, apart from taps
  /// Of each node, the direction of its voltage without load, as a number of modulus 1.
  Eigen::VectorXcd directions;
  std::vector<Apparatus> series;
  std::size_t source = 0;
  /// Phases 1 and 2 alone at a low voltage are opposed. Any other two are two of three.
  bool has_split_source = false;
};

}  // namespace gridid::io
