#pragma once

#include <optional>
#include <string>

#include "gridid/model.hpp"
#include "gridid/recording.hpp"
#include "track/whitened.hpp"

// Bringing a model and a recording together.
namespace gridid::track {

/// Throws InputError unless Y is finite and symmetric, with a row for each node.
void check_model(const Model& model);

/// For each of the model's nodes, its place in the recording; the hidden ones count on beyond it.
/// Throws InputError if the recording has a node that the model lacks.
[[nodiscard]] NodeList places_in_recording(const Model& model, const Recording& recording);

[[nodiscard]] Mask hidden_nodes(const Recording& recording, const NodeList& places);

/// Says which buses are hidden. Empty if none is.
[[nodiscard]] std::string remark_on(const Mask& hidden, const Model& model);

/// Whether most of what is drawn is unknown: the model has loads at hidden nodes, or some are
/// hidden and currents are measured at one bus alone.
[[nodiscard]] bool has_few_sensors(const Model& model, const Mask& hidden, const Mask& is_metered);

/// Gives hidden nodes the voltages that the grid implies.
class HiddenVoltages {
 public:
  explicit HiddenVoltages(const Grid& grid);
  void fill(Window& window) const;

 private:
  std::optional<network::Predictor> predictor_;  ///< unless no node is hidden
};

/// The model's nodes whose current the recording leaves unknown.
[[nodiscard]] NodeList unmetered_nodes(const std::vector<Node>& recorded,
                                       const std::vector<std::string>& unmetered_buses,
                                       const NodeList& places);

/// Those for which it has a current.
[[nodiscard]] Mask metered_nodes(const Recording& recording, const NodeList& places);

/// Its voltages and its currents, with a column for each of the model's nodes, and NaN where it has
/// none. Of a long recording, the last part.
[[nodiscard]] std::pair<Matrix, Matrix> samples_by_node(const Recording& recording,
                                                        const NodeList& places);

/// If the model does not name its source, the bus that delivers most power becomes it. Likewise
/// for the source's voltage.
[[nodiscard]] Model with_source(Model model, const Window& window);

}  // namespace gridid::track
