#include "linalg/factor_analysis.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "linalg/products.hpp"
#include "linalg/singular_basis.hpp"

namespace gridid::linalg {
namespace {

/// A first guess from each column's nearest twin: what one leaves of the other is both their noise.
Eigen::VectorXd variances_from_twins(const Matrix& a) {
  // So many hold a twin for each, and spare the products of all with all.
  constexpr Eigen::Index kMostCompared = 512;
  if (a.cols() > kMostCompared) {
    const Eigen::Index half = a.cols() / 2;
    return (Eigen::VectorXd(a.cols()) << variances_from_twins(a.leftCols(half)),
            variances_from_twins(a.rightCols(a.cols() - half)))
        .finished();
  }
  const Matrix products = gram(a);
  const Eigen::VectorXd energy = products.diagonal().real();
  Eigen::VectorXd left = energy;
  std::vector<Eigen::Index> twin(a.cols(), 0);
  for (Eigen::Index k = 0; k < a.cols(); ++k) {
    for (Eigen::Index other = 0; other < a.cols(); ++other) {
      const double rest = energy(k) - std::norm(products(other, k)) / energy(other);
      if (other == k || !(rest < left(k))) continue;
      left(k) = rest;
      twin[k] = other;
    }
  }
  return (left - left(twin) / 2).cwiseMax(left / 2);
}

/// Left singular vectors whose singular values exceed `edge`, by subspace iteration.
Matrix leading_directions(Matrix a, double edge, Eigen::Index most) {
  constexpr Eigen::Index kBlock = 12;
  constexpr int kPowers = 3;
  Matrix found(a.rows(), 0);
  while (found.cols() < most) {
    const Eigen::Index width = std::min({kBlock, a.rows(), a.cols()});
    Matrix mixing(a.cols(), width);
    for (Eigen::Index k = 0; k < mixing.size(); ++k) mixing(k) = std::polar(1.0, double(k * k));
    Matrix block = orthonormal_basis(product(a, mixing), 0);
    for (int power = 0; power < kPowers; ++power) {
      block =
          orthonormal_basis(product(a, orthonormal_basis(product(a, block, As::adjoint), 0)), 0);
    }
    if (block.cols() == 0) break;
    const SingularBasis ritz(product(a, block, As::adjoint));
    const Eigen::Index above = std::min(ritz.rank_above(edge), most - found.cols());
    if (above == 0) break;
    const Matrix directions = product(block, ritz.right.leftCols(above));
    a -= product(directions, product(directions, a, As::adjoint));
    found = side_by_side({found, orthonormal_basis(remainder(directions, found), 0)});
    if (2 * above < width) break;
  }
  return found;
}

}  // namespace

Factors find_factors(const Matrix& a, double samples, const FactorLimits& limits) {
  constexpr int kRounds = 4;
  const auto columns = static_cast<double>(a.cols());
  const double least = limits.least_noise;
  // White noise has no singular value above the first (Marchenko and Pastur).
  const double edge = std::max(1.1 * (std::sqrt(samples) + std::sqrt(columns)) + 1,
                               std::sqrt(limits.least_energy * samples));
  const auto most =
      std::min(limits.most, static_cast<Eigen::Index>(std::min(0.75 * columns, samples / 2)));
  Factors factors{{}, (variances_from_twins(a) / samples).cwiseMax(least * least).cwiseSqrt()};
  double median = 0;
  for (int round = 0; round < kRounds; ++round) {
    // Two copies of a column seem to have no noise, and must not become a factor by their weight.
    Eigen::VectorXd sorted = factors.noise;
    std::sort(sorted.begin(), sorted.end());
    median = sorted(sorted.size() / 2);
    factors.noise = factors.noise.cwiseMax(median);
    const Matrix white = a * factors.noise.cwiseInverse().asDiagonal();
    factors.basis = leading_directions(white, edge, most);
    const Matrix loadings = product(factors.basis, white, As::adjoint);
    const Eigen::ArrayXd left = (white - product(factors.basis, loadings)).colwise().squaredNorm();
    // The factors take up a share of each column's own noise: its leverage.
    const Eigen::ArrayXd kept =
        1 - orthonormal_basis(loadings.adjoint(), 0).rowwise().squaredNorm().array();
    const Eigen::ArrayXd ratio = left / (kept * (samples - double(factors.basis.cols())));
    factors.noise =
        (kept > 0.02).select(factors.noise.array() * ratio.sqrt(), factors.noise).cwiseMax(least);
  }
  if (factors.basis.cols() > 1) {
    const Matrix loadings = product(a * factors.noise.cwiseMax(median).cwiseInverse().asDiagonal(),
                                    factors.basis, As::adjoint);
    factors.basis = product(factors.basis, SingularBasis(loadings).right);
  }
  return factors;
}

}  // namespace gridid::linalg
