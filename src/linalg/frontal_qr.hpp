#pragma once

#include <Eigen/Core>
#include <span>
#include <vector>

#include "linalg/subspace.hpp"
#include "linalg/symmetric_entries.hpp"

namespace gridid::linalg {

/// The order in which to factorise a least-squares problem in a sparse symmetric Y that is a sum
/// over Y's columns. An unknown belongs to at most two columns, so columns are merged in pairs, and
/// each merge eliminates the unknowns that the two share.
///
/// QR, because the normal equations of nearly collinear data have no digits left.
class FrontalQr {
 public:
  FrontalQr(const std::vector<Place>& support, Eigen::Index size);

  /// The floating-point operations of a `solve`.
  [[nodiscard]] double cost() const { return cost_; }
  /// The indices into the support of a column's unknowns, in the order of their rows.
  [[nodiscard]] const std::vector<int>& unknowns_of(Eigen::Index column) const {
    return columns_[column];
  }

  /// Solves (sum of C_j^H C_j + D) x = rhs. C_j is `factors[j]`, and acts on `unknowns_of(j)`. D is
  /// block diagonal, with the blocks U^T U for each upper triangular U of `roots_of_d`.
  [[nodiscard]] Eigen::VectorXcd solve(const std::vector<Matrix>& factors,
                                       const std::vector<Eigen::Matrix2d>& roots_of_d,
                                       Eigen::VectorXcd rhs) const;

 private:
  /// A column, or the merge of two earlier fronts.
  struct Front {
    std::vector<int> unknowns;  ///< in the order of their elimination
    int pivots = 0;             ///< how many of them it eliminates
    int larger = -1;
    int smaller = -1;

    [[nodiscard]] std::span<const int> passed_on() const {
      return std::span(unknowns).subspan(pivots);
    }
  };

  void plan_merges(const std::vector<Place>& support);
  void list_unknowns(const std::vector<Place>& support);
  [[nodiscard]] std::vector<Eigen::MatrixXd> factorise(
      const std::vector<Matrix>& factors, const std::vector<Eigen::Matrix2d>& roots_of_d) const;

  std::vector<std::vector<int>> columns_;
  std::vector<bool> is_diagonal_;
  std::vector<Front> fronts_;
  double cost_ = 0;
};

}  // namespace gridid::linalg
