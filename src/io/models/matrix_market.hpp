#pragma once

#include <Eigen/SparseCore>
#include <complex>
#include <filesystem>
#include <string>

// ybus.mtx: the Matrix Market exchange format.
namespace gridid::io {

/// Reads a matrix of `size` rows and columns: coordinate or array; complex, real or integer;
/// symmetric or general. Entries given twice add up, as in SciPy.
[[nodiscard]] Eigen::SparseMatrix<std::complex<double>> read_matrix_market(
    const std::filesystem::path& path, int size);

/// The lower triangle as `coordinate complex symmetric`, in digits that read back exactly.
[[nodiscard]] std::string format_matrix_market(
    const Eigen::SparseMatrix<std::complex<double>>& matrix);

}  // namespace gridid::io
