#include "network/windings.hpp"

namespace gridid::network {

Matrix phase_selector(const std::vector<int>& rows, const std::vector<int>& columns) {
  Matrix selector(std::ssize(rows), std::ssize(columns));
  for (Index i = 0; i < selector.rows(); ++i) {
    for (Index j = 0; j < selector.cols(); ++j) selector(i, j) = rows[i] == columns[j] ? 1 : 0;
  }
  return selector;
}

Windings line_between(const std::vector<int>& from, const std::vector<int>& to,
                      const std::vector<int>& phases) {
  return {Connection::line, phase_selector(phases, from), phase_selector(phases, to)};
}

Matrix possible_windings(Index phases) {
  Matrix all = Matrix::Identity(phases * (phases + 1) / 2, phases);
  for (Index row = phases; row < all.rows(); ++row) {
    all(row, row - phases) = 1;
    all(row, (row + 1) % phases) = -1;
  }
  return all;
}

}  // namespace gridid::network
