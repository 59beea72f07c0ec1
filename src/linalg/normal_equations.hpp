#pragma once

#include "base/matrix.hpp"

namespace gridid::linalg {

/// Solves `gram` x = b for a Hermitian matrix that is at least nearly positive. Each diagonal entry
/// is first raised by the share `ridge`. An unknown whose entry is 0 comes out as 0.
[[nodiscard]] Matrix solve_normal_equations(const Matrix& gram, const Matrix& b, double ridge);

}  // namespace gridid::linalg
