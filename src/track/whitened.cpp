#include "track/whitened.hpp"

#include "linalg/products.hpp"

namespace gridid::track {

Matrix Whitened::free_currents(const NodeList& nodes) const {
  const Matrix each = Matrix::Identity(std::ssize(nodes), std::ssize(nodes));
  linalg::SomeRows basis = whitener.signature(nodes, each);
  basis.values = linalg::orthonormal_basis(basis.values, 0);
  return basis.whole();
}

double Whitened::misfit_without(const NodeList& nodes) const {
  const Matrix basis = free_currents(nodes);
  return (errors - linalg::product(basis, linalg::product(basis, errors, linalg::As::adjoint)))
      .squaredNorm();
}

}  // namespace gridid::track
