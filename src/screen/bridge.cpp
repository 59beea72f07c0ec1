#include "screen/bridge.hpp"

#include <cmath>

#include "screen/cells.hpp"

namespace gridid::screen {

Bridge::Bridge(const Matrix& values, const Relations& relations)
    : relations_(&relations),
      turns_(Eigen::VectorXcd::Zero(values.rows())),
      loads_(values.rows(), relations.loads),
      steps_(relations.loads) {
  for (const Index channel : relations.voltages())
    turns_.array() += values.col(channel).array().isFinite().select(
        values.col(channel).array() / relations.mean(channel), 0);
  turns_ = turns_.array().sign();
  const Index later = values.rows() - 1;
  for (Index k = 0; k < relations.loads; ++k) {
    loads_.col(k) = values.col(relations.order[k]).cwiseProduct(turns_.conjugate());
    const Eigen::ArrayXd squares =
        (loads_.col(k).tail(later) - loads_.col(k).head(later)).cwiseAbs2();
    steps_(k) = squares.isFinite().select(squares, 0).sum() /
                static_cast<double>(squares.isFinite().count());
  }
}

Bridge::Guess Bridge::guess(Index row, Index channel) const {
  const Index place = relations_->place[channel];
  if (place >= relations_->loads || !(steps_(place) > 0)) return {};
  // Each side counts by one over its distance.
  Complex sum = 0;
  double precision = 0;
  for (const Index direction : {-1, 1}) {
    Index other = row + direction;
    while (other >= 0 && other < loads_.rows() && is_missing(loads_(other, place)))
      other += direction;
    if (other < 0 || other == loads_.rows()) continue;
    const double weight = 1 / static_cast<double>(std::abs(other - row));
    sum += weight * loads_(other, place);
    precision += weight;
  }
  return {turns_(row) * sum / precision, std::sqrt(precision / steps_(place))};
}

}  // namespace gridid::screen
