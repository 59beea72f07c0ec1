#pragma once

#include "gridid/model.hpp"
#include "network/network.hpp"

namespace gridid::estimate {

/// A fitted element as a row of the branch list, fed from the bus `from`. Each impedance's status
/// follows from its standard error. `balanced` is a set of unit voltages at that bus.
[[nodiscard]] Branch branch_row(const network::Network& network, const network::Element& element,
                                std::size_t from, const Eigen::VectorXcd& balanced);

}  // namespace gridid::estimate
