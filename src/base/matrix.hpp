#pragma once

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <complex>
#include <vector>

// The numbers that every folder computes with.
namespace gridid {

using Complex = std::complex<double>;
using Index = Eigen::Index;
using Matrix = Eigen::MatrixXcd;
using SparseMatrix = Eigen::SparseMatrix<Complex>;
/// Places of nodes in a matrix.
using NodeList = std::vector<Index>;
/// One truth value for each node.
using Mask = Eigen::Array<bool, Eigen::Dynamic, 1>;

}  // namespace gridid
