#include "screen/arrangements.hpp"

#include <cmath>

#include "linalg/products.hpp"
#include "linalg/singular_basis.hpp"

namespace gridid::screen {
namespace {

/// The greatest eigenvalue of one sample covariance of the same noise over another (Wachter). Each
/// argument is the number of signals over that of the samples.
double greatest_ratio_by_chance(double above, double below) {
  return std::pow((1 + std::sqrt(above + below - above * below)) / (1 - below), 2);
}

}  // namespace

std::optional<Matrix> mixtures_of_change(const Variations& own, const Variations& other,
                                         const Relations& relations) {
  const Index drivers = relations.drivers;
  const Index followers = relations.followers();
  const auto own_freedom = static_cast<double>(own.samples - drivers);
  const auto other_freedom = static_cast<double>(other.samples);
  const Eigen::VectorXd sizes = relations.rms(relations.order) * std::sqrt(own_freedom);
  const Eigen::VectorXd scales = (sizes.array() > 0).select(sizes.cwiseInverse(), 1.0);
  const auto in_order = [&](const Matrix& rows) -> Matrix {
    return rows(Eigen::all, relations.order) * scales.asDiagonal();
  };
  const Matrix identity = Matrix::Identity(relations.channels(), relations.channels());
  const Matrix whitener = linalg::inverse(
      linalg::triangular_factor(linalg::stacked(in_order(own.rows), Relations::kFloor * identity)));
  const Matrix whitened = linalg::product(in_order(other.rows), whitener);
  // The own regression has errors too, which the other samples' drivers magnify.
  const Matrix joint =
      linalg::triangularised(linalg::stacked(identity.topRows(drivers), whitened), drivers);
  const linalg::SingularBasis left(joint.bottomRightCorner(whitened.rows(), followers));
  // A current's noise grows with its load, which differs between the stretches.
  constexpr double kNoisierAtMost = 1.2;
  const double edge = kNoisierAtMost * greatest_ratio_by_chance(double(followers) / other_freedom,
                                                                double(followers) / own_freedom);
  const Index count = left.rank_above(std::sqrt(edge * other_freedom / own_freedom));
  if (!left.values.allFinite() || 2 * count > followers) return std::nullopt;
  const Matrix mixtures = scales.asDiagonal() * linalg::product(whitener.rightCols(followers),
                                                                left.right.leftCols(count));
  return mixtures(relations.place, Eigen::all);
}

}  // namespace gridid::screen
