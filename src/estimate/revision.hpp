#pragma once

#include <vector>

#include "estimate/likelihood.hpp"

// What a fit learns of the batches themselves, between its descents.
namespace gridid::estimate {

/// Renews the hidden voltages, the unknown angles, the robust weights and the noise of the slow
/// bands, and with them the likelihoods. Returns whether all have settled.
bool revise_batches(Problem& problem, std::vector<Likelihood>& likelihoods);

/// Sets each batch's `steady_weight`. Returns whether any changes.
bool weigh_means(Problem& problem, bool leaves_only_noise);

}  // namespace gridid::estimate
