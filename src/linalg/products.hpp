#pragma once

#include "linalg/subspace.hpp"

namespace gridid::linalg {

/// How a factor enters a product.
enum class As { is, transpose, adjoint };

/// a b through the BLAS, whose kernels suit the processor where Eigen's do not.
[[nodiscard]] Matrix product(const Matrix& a, const Matrix& b, As a_as = As::is, As b_as = As::is);

/// sum += factor a.
void add_multiple(Eigen::Ref<Eigen::VectorXcd> sum, Complex factor,
                  const Eigen::Ref<const Eigen::VectorXcd>& a);

/// a^H a
[[nodiscard]] Matrix gram(const Matrix& a);

/// q y q^T, for a symmetric y.
[[nodiscard]] Matrix congruence(const Matrix& q, const Matrix& y);

[[nodiscard]] Matrix symmetric_part(const Matrix& a);

/// Re <a, b>, over all entries.
[[nodiscard]] double real_dot(const Matrix& a, const Matrix& b);

}  // namespace gridid::linalg
