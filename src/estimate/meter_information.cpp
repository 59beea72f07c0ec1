#include "estimate/meter_information.hpp"

#include <algorithm>
#include <map>
#include <utility>

#include "estimate/whitener.hpp"
#include "linalg/real_products.hpp"
#include "linalg/subspace.hpp"
#include "linalg/tiles.hpp"

namespace gridid::estimate {
namespace {

using Eigen::MatrixXd;
using Span = network::Radial::Span;
/// Acts on the real parts of up to three phases, and then on their imaginary parts.
using Small = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, 6, 6>;

Small as_real(const Matrix& a) {
  Small real(2 * a.rows(), 2 * a.cols());
  real << a.real(), -a.imag(), a.imag(), a.real();
  return real;
}

class SparsePart {
 public:
  SparsePart(const std::vector<Shapes>& shapes, const MeterResiduals& residuals)
      : shapes_(shapes),
        residuals_(residuals),
        spans_(residuals.radial().spans()),
        real_shapes_(spans_.size()) {
    std::vector<Index> last_above(spans_.size(), -1);
    for (std::size_t k = 0; k < spans_.size(); ++k) {
      ratios_.push_back(as_real(spans_[k].ratio));
      weights_.emplace_back(Small::Zero(2 * spans_[k].size(), 2 * spans_[k].size()));
      Index& last = last_above[k] = k == 0 ? -1 : last_above[spans_[k].parent];
      for (const Matrix& shape : shapes[k].all) {
        real_shapes_[k].push_back(as_real(shape));
        matrix_.parents.push_back(last);
        matrix_.rows.emplace_back(last < 0 ? 1 : matrix_.rows[last].size() + 1);
        last = std::ssize(matrix_.rows) - 1;
      }
    }
    weigh_spans();
  }

  linalg::TreeMatrix run() && {
    // So many spans share most of their ancestors, whose currents are then read only once.
    constexpr int kTogether = 48;
    const auto count = static_cast<int>(spans_.size());
    linalg::in_tiles(count, static_cast<double>(residuals_.currents().size()),
                     [&](int first, int size) {
                       for (int k = first; k < first + size; k += kTogether)
                         fill_rows(k, std::min(k + kTogether, first + size));
                     });
    return std::move(matrix_);
  }

 private:
  /// The quadratic form of a drop at each span, from all the meters beyond.
  void weigh_spans() {
    const Eigen::VectorXd weights = residuals_.weights();
    for (Index k = 0; k < weights.size(); ++k) {
      const Index node = residuals_.nodes()[k];
      const Index place = residuals_.radial().span_of(node);
      const Span& span = spans_[place];
      const Small seen = as_real(Eigen::RowVectorXcd::Unit(span.size(), node - span.first) /
                                 residuals_.mean_voltages()(node))
                             .topRows(1);
      weights_[place] += weights(k) * seen.transpose().lazyProduct(seen);
    }
    for (std::size_t k = spans_.size() - 1; k > 0; --k)
      weights_[spans_[k].parent] +=
          ratios_[k].transpose().lazyProduct(Small(weights_[k].lazyProduct(ratios_[k])));
  }

  void fill_rows(Index first, Index end) {
    std::map<Index, Index> columns;
    for (Index k = first; k < end; ++k) {
      for (Index above = k; above >= 0 && (above == k || above < first);
           above = spans_[above].parent) {
        if (shapes_[above].size() > 0) columns[above] = 0;
      }
    }
    Index count = 0;
    for (auto& [span, column] : columns)
      column = std::exchange(count, count + 2 * spans_[span].size());
    const auto own = columns.lower_bound(first);
    if (own == columns.end()) return;
    MatrixXd signals(residuals_.currents().rows(), count);
    for (const auto& [span, column] : columns) {
      const Index size = spans_[span].size();
      const auto currents = residuals_.currents().middleCols(spans_[span].first, size);
      signals.middleCols(column, size) =
          recording::innovations(currents.real(), residuals_.habits().memory);
      signals.middleCols(column + size, size) =
          recording::innovations(currents.imag(), residuals_.habits().memory);
    }
    const MatrixXd products = linalg::real_product(signals.rightCols(count - own->second), signals,
                                                   linalg::As::transpose);
    for (auto one = own; one != columns.end(); ++one)
      fill_span(one->first,
                products.middleRows(one->second - own->second, 2 * spans_[one->first].size()),
                columns);
  }

  /// `products` are those of its currents with the currents in `columns`.
  void fill_span(Index span, const linalg::RealView& products,
                 const std::map<Index, Index>& columns) {
    for (Index i = 0; i < shapes_[span].size(); ++i) {
      Eigen::VectorXd& row = matrix_.rows[shapes_[span].first + i];
      Index place = row.size();
      Small left = real_shapes_[span][i].transpose().lazyProduct(weights_[span]);
      for (Index above = span; above >= 0; above = spans_[above].parent) {
        if (shapes_[above].size() > 0) {
          const Small pull =
              left.transpose().lazyProduct(products.middleCols(columns.at(above), left.cols()));
          for (Index j = above == span ? i : shapes_[above].size() - 1; j >= 0; --j)
            row(--place) = pull.cwiseProduct(real_shapes_[above][j]).sum();
        }
        left = left.lazyProduct(ratios_[above]).eval();
      }
    }
  }

  const std::vector<Shapes>& shapes_;
  const MeterResiduals& residuals_;
  const std::vector<Span>& spans_;
  std::vector<std::vector<Small>> real_shapes_;
  std::vector<Small> ratios_;
  std::vector<Small> weights_;
  linalg::TreeMatrix matrix_;
};

}  // namespace

MeterInformation::MeterInformation(std::vector<Shapes> shapes, const MeterResiduals& residuals)
    : shapes_(std::move(shapes)),
      spans_(residuals.radial().spans()),
      sparse_part_(SparsePart(shapes_, residuals).run()),
      memory_(residuals.habits().memory),
      weights_(residuals.weights()),
      following_(residuals.following()),
      supply_pulls_(Matrix::Zero(following_.cols(), residuals.currents().cols())) {
  const MatrixXd weighted = weights_.asDiagonal() * following_;
  supply_covariance_ = solve_real(linalg::real_product(weighted, following_, linalg::As::transpose),
                                  MatrixXd::Identity(following_.cols(), following_.cols()));
  for (Index k = 0; const Index node : residuals.nodes())
    supply_pulls_.col(node) += weighted.row(k++).transpose() / residuals.mean_voltages()(node);
  residuals.radial().gather(supply_pulls_);
  currents_ = leading_patterns(residuals.currents());
}

MatrixXd MeterInformation::filtered_back(MatrixXd series) const {
  const Index earlier = series.rows() - 1;
  series.topRows(earlier) -= memory_ * series.bottomRows(earlier).eval();
  return series;
}

/// From the head's, and from random sums of the currents, each weighed by the meters that it feeds.
Matrix MeterInformation::leading_patterns(const Matrix& currents) const {
  constexpr Index kSums = 32;
  const Matrix sums = linalg::product(
      currents, supply_pulls_.colwise().norm().asDiagonal() * white_probes(currents.cols(), kSums));
  const MatrixXd series = recording::innovations(
      linalg::real_and_imaginary(
          linalg::side_by_side({currents.middleCols(spans_.front().first, spans_.front().size()) *
                                    (sums.norm() / currents.col(spans_.front().first).norm()),
                                sums}))
          .real(),
      memory_);
  const MatrixXd basis =
      linalg::orthonormal_basis(series.cast<Complex>(), 1e-9 * series.norm()).real();
  return linalg::product(filtered_back(basis).cast<Complex>(), currents, linalg::As::transpose);
}

template <class Products>
Eigen::VectorXd MeterInformation::pulls_by(const Products& products) const {
  Eigen::VectorXd pulls(shapes_.back().last() + 1);
  for (std::size_t k = 0; k < shapes_.size(); ++k) {
    if (shapes_[k].size() == 0) continue;
    const Matrix own = products(Eigen::seqN(spans_[k].first, spans_[k].size()));
    for (Index i = 0; i < shapes_[k].size(); ++i)
      pulls(shapes_[k].first + i) = -own.cwiseProduct(shapes_[k].all[i]).sum().real();
  }
  return pulls;
}

Eigen::VectorXd MeterInformation::times(const Eigen::VectorXd& values, double share) const {
  Matrix by_current = Matrix::Zero(supply_pulls_.rows(), supply_pulls_.cols());
  for (std::size_t k = 0; k < shapes_.size(); ++k) {
    const auto nodes = Eigen::seqN(spans_[k].first, spans_[k].size());
    for (Index i = 0; i < shapes_[k].size(); ++i)
      by_current(Eigen::all, nodes) -=
          values(shapes_[k].first + i) *
          supply_pulls_(Eigen::all, nodes).lazyProduct(shapes_[k].all[i]);
  }
  const MatrixXd supply = linalg::real_product(
      linalg::product(currents_, by_current, linalg::As::is, linalg::As::transpose).real(),
      supply_covariance_);
  const Matrix back = linalg::product(supply.cast<Complex>(), currents_, linalg::As::transpose);
  return sparse_part_.times(values) -
         share * pulls_by([&](auto nodes) -> Matrix {
           return supply_pulls_(Eigen::all, nodes).transpose().lazyProduct(back(Eigen::all, nodes));
         });
}

Eigen::VectorXd MeterInformation::pulls(const MeterResiduals& residuals) const {
  const Matrix& currents = residuals.currents();
  const MatrixXd supply = linalg::real_product(
      residuals.errors(),
      (weights_.asDiagonal() * following_).lazyProduct(supply_covariance_).eval());
  Matrix multipliers = Matrix::Zero(currents.rows(), currents.cols());
  for (Index k = 0; k < weights_.size(); ++k) {
    // The filter goes on the errors twice, which spares it on the currents.
    const Index node = residuals.nodes()[k];
    multipliers.col(node) +=
        filtered_back(recording::innovations(residuals.errors().col(k) -
                                                 supply.lazyProduct(following_.row(k).transpose()),
                                             memory_))
            .cwiseProduct(weights_(k) * residuals.per_volt(node));
  }
  residuals.radial().gather(multipliers);
  return pulls_by([&](auto nodes) -> Matrix {
    return multipliers(Eigen::all, nodes).transpose().lazyProduct(currents(Eigen::all, nodes));
  });
}

}  // namespace gridid::estimate
