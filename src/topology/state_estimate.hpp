#pragma once

#include <Eigen/Core>
#include <complex>
#include <cstddef>
#include <vector>

#include "recording/buses.hpp"
#include "topology/link.hpp"

namespace gridid::topology {

/// Numbers the live nodes bus by bus, and the conductors link by link.
struct Numbering {
  Numbering(const std::vector<recording::Bus>& buses, const Network& network);

  std::vector<Eigen::Index> first_node;
  std::vector<Eigen::Index> first_conductor;
  Eigen::Index nodes = 0;
  Eigen::Index conductors = 0;
};

/// What a small change in the network does to the residual e = Y V - I of each sample: it adds a
/// pattern over the nodes, times a signal in time.
///
///   place      pattern             signal
///   node       that node alone     its voltage
///   conductor  column of A^T Z^-1  its current
///   sensor     column of Y         the node's injection
struct Term {
  std::complex<double> weight;
  Eigen::Index pattern = 0;
  Eigen::Index signal = 0;
};

/// The likeliest true voltages and currents under a network, given noise in both, and from them
/// the likelihood's slope and curvature (the Gauss-Helmert model).
class StateEstimate {
 public:
  StateEstimate(const std::vector<recording::Bus>& buses, const Network& network, double samples);

  /// Minus the log-likelihood, less a constant. Noise adds 1 for each row and node.
  [[nodiscard]] double misfit() const { return misfit_; }
  /// For each node, how much its voltage was corrected, as a multiple of what noise would do.
  [[nodiscard]] const Eigen::VectorXd& corrections() const { return corrections_; }
  [[nodiscard]] Matrix flow(Eigen::Index first_conductor, Eigen::Index count) const {
    return signals_.middleCols(nodes_ + first_conductor, count);
  }

  /// Prepares `slope` and `curvature`; for the sensors' terms too if the network has gains.
  void linearise();
  [[nodiscard]] double slope(const Term& a) const {
    return 2 * (std::conj(a.weight) * slopes_(a.pattern, a.signal)).real();
  }
  [[nodiscard]] double curvature(const Term& a, const Term& b) const {
    return 2 * (std::conj(a.weight) * b.weight * pattern_products_(a.pattern, b.pattern) *
                signal_products_(a.signal, b.signal))
                   .real();
  }

 private:
  Eigen::Index nodes_;
  Matrix factor_;    ///< R with R^H R the covariance of e
  Matrix whitened_;  ///< R^-H e, one column a row of the recording
  Matrix patterns_;
  Matrix signals_;
  Matrix pattern_products_;
  Matrix signal_products_;
  Matrix slopes_;
  Eigen::VectorXd corrections_;
  double misfit_ = 0;
};

}  // namespace gridid::topology
