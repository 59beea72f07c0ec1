#pragma once

#include <complex>
#include <vector>

#include "linalg/sparse_bayes.hpp"
#include "topology/state_estimate.hpp"

// What the joint fit may move, and what it believes beforehand.
namespace gridid::topology {

/// One real number of a network, with a normal prior.
struct Unknown {
  std::complex<double>* entry = nullptr;
  std::complex<double>* mirror = nullptr;  ///< the same number in a symmetric matrix
  std::complex<double> axis = 1;           ///< 1 for the real part, j for the imaginary
  double mean = 0;
  double spread = 1;
  std::vector<Term> terms;                ///< of a step of one spread
  std::complex<double>* error = nullptr;  ///< where a gain keeps its standard errors

  /// In spreads from the mean.
  [[nodiscard]] double value() const { return ((*entry / axis).real() - mean) / spread; }
  void set(double to) const;
};

/// In this order: line charging, stray shunts and ratios, gains, impedances, and what is optional.
struct Unknowns {
  std::vector<Unknown> all;
  Eigen::Index first_ratio = 0;
  Eigen::Index first_voltage_gain = 0;
  Eigen::Index first_current_gain = 0;
  std::vector<Eigen::Index> first_impedance;    ///< of each link, and one past the last
  std::vector<linalg::OptionalGroup> optional;  ///< taps, capacitors and other large shunts
};

/// They point into `network`, which must keep its shape while they are used.
[[nodiscard]] Unknowns list_unknowns(const std::vector<recording::Bus>& buses, Network& network);

}  // namespace gridid::topology
