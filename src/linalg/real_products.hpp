// As products.hpp, for real matrices.
#pragma once

#include <Eigen/Core>

#include "linalg/products.hpp"

namespace gridid::linalg {

using RealView = Eigen::Ref<const Eigen::MatrixXd>;

[[nodiscard]] Eigen::MatrixXd real_product(const RealView& a, const RealView& b, As a_as = As::is,
                                           As b_as = As::is);

/// a x, for a symmetric a of which only the lower triangle is read.
[[nodiscard]] Eigen::VectorXd symmetric_product(const Eigen::MatrixXd& a, const Eigen::VectorXd& x);

/// a^T a, or a a^T if it enters `As::transpose`.
[[nodiscard]] Eigen::MatrixXd real_gram(const RealView& a, As as = As::is);

}  // namespace gridid::linalg
