#include "track/local_problem.hpp"

#include <algorithm>

namespace gridid {

LocalProblem::LocalProblem(const Grid& grid, const Deviations& deviations, const Window& window,
                           const BusSet& buses)
    : nodes(grid.nodes_of(buses)), samples(window.samples) {
  const Eigen::Index size = std::ssize(nodes);
  const Whitener whitener(grid, deviations, nodes);
  const Matrix whitened = whitener.errors(window);
  const Eigen::Index elsewhere = whitened.rows() - 2 * size;
  misfit_elsewhere = whitened.topRows(elsewhere).squaredNorm();
  terms_elsewhere = static_cast<double>(elsewhere) * samples;
  Matrix kept = whitened.bottomRows(2 * size);
  if (size > 0 && kept.cols() > kept.rows()) kept = triangular_factor(kept.adjoint()).adjoint();
  errors = kept.topRows(size);
  voltages = kept.bottomRows(size);
  spread = whitener.kept_spread();
}

NodeList LocalProblem::rows_of(const NodeList& some) const { return places_in(nodes, some); }

}  // namespace gridid
