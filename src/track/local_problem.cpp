#include "track/local_problem.hpp"

#include <algorithm>
#include <utility>

namespace gridid::track {

LocalProblem::LocalProblem(const Grid& grid, const Deviations& deviations, const Window& window,
                           const BusSet& buses)
    : nodes(grid.nodes_of(buses)), samples(window.samples) {
  const Eigen::Index size = std::ssize(nodes);
  const Whitener whitener = whitener_of(grid, deviations, nodes);
  const Matrix whitened = whitener.errors(window);
  const Eigen::Index elsewhere = whitened.rows() - 2 * size;
  misfit_elsewhere = whitened.topRows(elsewhere).squaredNorm();
  terms_elsewhere = std::max(grid.equations() - static_cast<double>(size), 0.0) * samples;
  take_rows(whitened.bottomRows(2 * size));
  spread = whitener.kept_spread();
}

void LocalProblem::take_rows(Matrix both) {
  if (both.rows() > 0 && both.cols() > both.rows())
    both = linalg::triangular_factor(both.adjoint()).adjoint();
  errors = both.topRows(both.rows() / 2);
  voltages = both.bottomRows(both.rows() / 2);
}

LocalProblem LocalProblem::restricted_to(const NodeList& some) const {
  LocalProblem fewer;
  fewer.nodes = some;
  fewer.samples = samples;
  const NodeList rows = rows_of(some);
  Matrix both(2 * rows.size(), errors.cols());
  both << errors(rows, Eigen::all), voltages(rows, Eigen::all);
  fewer.take_rows(std::move(both));
  Matrix noises(2 * rows.size(), spread.cols());
  noises << spread(rows, Eigen::all), spread.bottomRows(errors.rows())(rows, Eigen::all);
  fewer.spread = linalg::triangular_factor(noises.adjoint()).adjoint();
  return fewer;
}

NodeList LocalProblem::rows_of(const NodeList& some) const {
  return network::places_in(nodes, some);
}

}  // namespace gridid::track
