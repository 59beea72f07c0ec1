#pragma once

#include <vector>

#include "estimate/likelihood.hpp"
#include "linalg/subspace.hpp"

namespace gridid::topology {

/// Each element's J, over the columns of all batches.
using Flows = std::vector<Matrix>;

[[nodiscard]] inline Flows flows_of(const network::Network& network,
                                    const std::vector<estimate::Likelihood>& likelihoods) {
  Flows flows;
  for (std::size_t k = 0; k < network.elements.size(); ++k) {
    std::vector<Matrix> parts;
    parts.reserve(likelihoods.size());
    for (const estimate::Likelihood& likelihood : likelihoods)
      parts.push_back(likelihood.as_read(likelihood.flow(k)));
    flows.push_back(linalg::side_by_side(parts));
  }
  return flows;
}

}  // namespace gridid::topology
