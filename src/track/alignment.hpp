#pragma once

#include "gridid/model.hpp"
#include "gridid/recording.hpp"
#include "track/whitener.hpp"

// Bringing a model and a recording together.
namespace gridid {

/// Throws InputError unless Y is finite and symmetric, with a row for each node.
void check_model(const Model& model);

/// For each of the model's nodes, its place in the recording. Throws InputError if either has a
/// node that the other lacks.
[[nodiscard]] NodeList places_in_recording(const Model& model, const Recording& recording);

/// The model's nodes whose current the recording leaves unknown.
[[nodiscard]] NodeList unmetered_nodes(const Recording& recording, const NodeList& places);

/// If the model does not name its source, the bus that delivers most power becomes it. Likewise
/// for the source's voltage.
[[nodiscard]] Model with_source(Model model, const Window& window);

}  // namespace gridid
