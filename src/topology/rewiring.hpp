#pragma once

#include <cstddef>
#include <vector>

#include "estimate/fit.hpp"
#include "topology/flows.hpp"

// The move that finds a tie, or takes a branch to any distance: add a line, and drop another.
namespace gridid::topology {

/// In log-likelihood: the most that the best of many new lines gains by chance.
inline constexpr double kWorthOfLine = 30;

/// At most so many new lines that would each explain more than chance of what a fit leaves, the
/// best first.
[[nodiscard]] std::vector<network::Element> likeliest_lines(estimate::Problem problem,
                                                            const estimate::Fit& fit,
                                                            std::size_t most);

/// Adds the line, fits the loop that it closes, and drops whichever branches of that the recording
/// then has no use for.
void rewire(estimate::Problem& problem, const Flows& flows, const network::Element& line);

}  // namespace gridid::topology
