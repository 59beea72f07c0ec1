#include "linalg/congruence_loss.hpp"

#include <Eigen/Cholesky>
#include <Eigen/LU>
#include <utility>

#include "base/matrix.hpp"
#include "linalg/blas.hpp"
#include "linalg/products.hpp"

namespace gridid::linalg {
namespace {

/// How often the place occurs in the matrix.
double copies(const Place& place) { return place.row == place.column ? 1 : 2; }

Eigen::Vector2d parts(Complex z) { return {z.real(), z.imag()}; }

/// Multiplication by z, on real and imaginary parts.
Eigen::Matrix2d times(Complex z) {
  return (Eigen::Matrix2d() << z.real(), -z.imag(), z.imag(), z.real()).finished();
}

/// Entry `at` of M E M^T, where E has a 1 at `place` and its mirror image.
Complex spread(const Matrix& m, const Place& place, const Place& at) {
  return copies(place) / 2 *
         (m(at.row, place.row) * m(at.column, place.column) +
          m(at.row, place.column) * m(at.column, place.row));
}

/// Solves (gram - rows^T rows) x = rhs in place. False if rounding has made that indefinite.
bool solve_downdated(Eigen::MatrixXd gram, const Eigen::MatrixXd& rows, Eigen::VectorXd& rhs) {
  const auto n = static_cast<int>(gram.rows());
  const auto m = static_cast<int>(rows.rows());
  if (n == 0) return true;
  const SerialBlas serial;
  // The subtraction leaves errors of this share of the diagonal.
  gram.diagonal() *= 1 + 1e-14;
  if (m > 0) {
    cblas_dsyrk(CblasColMajor, CblasLower, CblasTrans, n, m, -1, rows.data(), m, 1, gram.data(), n);
  }
  return LAPACKE_dposv_work(LAPACK_COL_MAJOR, 'L', n, 1, gram.data(), n, rhs.data(), n) == 0;
}

}  // namespace

CongruenceLoss::CongruenceLoss(Matrix m, const Matrix& c)
    : m_(std::move(m)),
      c_(symmetric_part(c)),
      overlaps_(product(m_, m_, As::adjoint)),
      of_rows_(m_.adjoint()) {}

Matrix CongruenceLoss::image(const Matrix& y) const {
  return y.bottomRightCorner(m_.rows(), m_.rows()) -
         congruence(m_, y.topLeftCorner(m_.cols(), m_.cols()));
}

double CongruenceLoss::value(const Matrix& y) const { return (image(y) - c_).squaredNorm(); }

double CongruenceLoss::largest_curvature() const { return 1 + overlaps_.squaredNorm(); }

Matrix CongruenceLoss::apply(const std::vector<Entry>& entries) const {
  Matrix y = Matrix::Zero(m_.rows() + m_.cols(), m_.rows() + m_.cols());
  set_entries(y, entries);
  return image(y);
}

Matrix CongruenceLoss::correlate(const Matrix& residual) const {
  Matrix y = Matrix::Zero(m_.rows() + m_.cols(), m_.rows() + m_.cols());
  y.topLeftCorner(m_.cols(), m_.cols()) = -2 * congruence(m_.adjoint(), residual);
  y.bottomRightCorner(m_.rows(), m_.rows()) = 2 * residual;
  y.diagonal() /= 2;
  return y;
}

Eigen::MatrixXd CongruenceLoss::gram(const std::vector<Place>& in_y11) const {
  Eigen::MatrixXd result = Eigen::MatrixXd::Zero(2 * std::ssize(in_y11), 2 * std::ssize(in_y11));
  for (Eigen::Index b = 0; b < std::ssize(in_y11); ++b) {
    for (Eigen::Index a = b; a < std::ssize(in_y11); ++a) {
      result.block<2, 2>(2 * a, 2 * b) =
          times(copies(in_y11[a]) * spread(overlaps_, in_y11[b], in_y11[a]));
    }
  }
  return result;
}

// The entries of Y22 do not interact, so they are eliminated first, each on its own.
std::optional<Eigen::VectorXcd> CongruenceLoss::solve(
    const std::vector<Place>& support, const std::vector<Eigen::Matrix2d>& roots_of_d,
    const Eigen::VectorXcd& rhs) {
  std::vector<Eigen::Index> first;
  std::vector<Eigen::Index> second;
  std::vector<Place> in_y11;
  for (Eigen::Index k = 0; k < rhs.size(); ++k) {
    (support[k].row < m_.cols() ? first : second).push_back(k);
    if (support[k].row < m_.cols()) in_y11.push_back(support[k]);
  }
  const Eigen::Index count = std::ssize(first);
  if (8 * static_cast<double>(count * count * rhs.size()) > kMostOperations) return std::nullopt;

  Eigen::MatrixXd system = gram(in_y11);
  Eigen::VectorXd x(2 * count);
  for (Eigen::Index a = 0; a < count; ++a) {
    system.block<2, 2>(2 * a, 2 * a) += roots_of_d[first[a]].transpose() * roots_of_d[first[a]];
    x.segment<2>(2 * a) = parts(rhs(first[a]));
  }
  Eigen::MatrixXd coupling(2 * std::ssize(second), 2 * count);
  Eigen::VectorXd own(coupling.rows());
  std::vector<Eigen::Matrix2d> whiteners;
  for (Eigen::Index b = 0; b < std::ssize(second); ++b) {
    const Eigen::Matrix2d& root = roots_of_d[second[b]];
    const Place at{support[second[b]].row - m_.cols(), support[second[b]].column - m_.cols()};
    const Eigen::Matrix2d block =
        copies(at) * Eigen::Matrix2d::Identity() + root.transpose() * root;
    whiteners.emplace_back(Eigen::Matrix2d(block.llt().matrixL()).inverse());
    own.segment<2>(2 * b) = whiteners[b] * parts(rhs(second[b]));
    for (Eigen::Index a = 0; a < count; ++a) {
      coupling.block<2, 2>(2 * b, 2 * a) =
          whiteners[b] * times(-copies(at) * spread(m_, in_y11[a], at));
    }
  }
  x -= coupling.transpose() * own;
  if (!solve_downdated(std::move(system), coupling, x)) return std::nullopt;
  own -= coupling * x;

  Eigen::VectorXcd solution(rhs.size());
  for (Eigen::Index a = 0; a < count; ++a) solution(first[a]) = {x(2 * a), x(2 * a + 1)};
  for (Eigen::Index b = 0; b < std::ssize(second); ++b) {
    const Eigen::Vector2d value = whiteners[b].transpose() * own.segment<2>(2 * b);
    solution(second[b]) = {value(0), value(1)};
  }
  return solution;
}

// With M = U S W^H, L L^H multiplies entry (i, j) in the basis U by 1 + s_i^2 s_j^2.
Matrix CongruenceLoss::proximal(double rho, const Matrix& centre) {
  const Eigen::VectorXd squares = of_rows_.values.cwiseAbs2();
  Matrix misfit = congruence(of_rows_.right.adjoint(), image(centre) - c_);
  misfit.array() *= (rho + 1 + (squares * squares.transpose()).array()).inverse();
  misfit = congruence(of_rows_.right, misfit);
  Matrix y = centre;
  y.topLeftCorner(m_.cols(), m_.cols()) += congruence(m_.adjoint(), misfit);
  y.bottomRightCorner(m_.rows(), m_.rows()) -= misfit;
  return y;
}

}  // namespace gridid::linalg
