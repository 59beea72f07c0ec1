#include "estimate/weighting.hpp"

#include <cmath>

#include "linalg/products.hpp"

namespace gridid::estimate {

Weighting::Weighting(const Batch& batch)
    : weights_(batch.weights), steady_weight_(batch.steady_weight) {
  if (steady_weight_ == 1) return;
  steady_ = batch.window.coherent_weights();
  // Noise with axes allows only a real combination. Its samples are turned to one angle.
  if (batch.noise.has_axes()) {
    const Complex turn = std::polar(1.0, -std::arg(steady_.cwiseProduct(steady_).sum()) / 2);
    steady_ = (turn * steady_).real().normalized().cast<Complex>();
  }
}

Matrix Weighting::raised(Matrix channels, double power) const {
  if (weights_.size() > 0) return channels * weights_.array().pow(power).matrix().asDiagonal();
  if (steady_.size() == 0) return channels;
  const Eigen::VectorXcd part =
      (std::pow(steady_weight_, power) - 1) * linalg::product(channels, steady_);
  for (Index t = 0; t < channels.cols(); ++t)
    linalg::add_multiple(channels.col(t), std::conj(steady_(t)), part);
  return channels;
}

}  // namespace gridid::estimate
