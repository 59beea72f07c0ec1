#include "paper/voltage_span.hpp"

#include <algorithm>

#include "linalg/singular_basis.hpp"

namespace gridid::paper {
namespace {

/// A singular value that is certainly noise, or 0. Each node that injects nothing takes one
/// direction from V, but for the three of the source's voltage, which need no current.
double noise_value(const recording::Fold& samples, const linalg::SingularBasis& basis) {
  const Eigen::Index injecting = (samples.currents.colwise().norm().array() > 0).count();
  return injecting + 3 < basis.values.size() ? basis.values(injecting + 3) : 0;
}

}  // namespace

VoltageSpan voltage_span(const recording::Fold& samples) {
  const linalg::SingularBasis basis(linalg::triangular_factor(samples.voltages));
  const double negligible = std::max(basis.rounding(), 2 * noise_value(samples, basis));
  VoltageSpan span;
  span.rank = basis.rank_above(negligible);
  span.is_noisy = negligible > 100 * basis.rounding();
  const Eigen::Index size = basis.values.size();
  for (Eigen::Index node = 0; node < size; ++node) {
    // An error of `negligible` in V turns the relations by this much towards the node.
    constexpr double kMostLeak = 1e-3;
    const double leak = negligible * (basis.right.row(node).head(span.rank).array().abs() /
                                      basis.values.head(span.rank).transpose().array())
                                         .matrix()
                                         .norm();
    if (basis.right.row(node).tail(size - span.rank).norm() > std::min(leak, kMostLeak)) {
      span.tied.push_back(node);
    }
  }
  return span;
}

}  // namespace gridid::paper
