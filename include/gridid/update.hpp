#pragma once

#include <cstddef>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "gridid/identify.hpp"
#include "gridid/model.hpp"
#include "gridid/recording.hpp"

namespace gridid {

enum class ChangeAction {
  opened,   ///< the branch is gone
  closed,   ///< the branch is new
  changed,  ///< the same ends have another admittance
};

enum class ChangeKind {
  switching,
  line,         ///< opened, it has tripped; changed, it has another impedance
  transformer,  ///< or a regulator
  open_phase,   ///< some of a branch's phases opened, or closed again
  tap,
  capacitor,  ///< any shunt that is nearly lossless
  fault,      ///< any other shunt
  other,      ///< entries of Y that changed in no known pattern
  phase,      ///< a lateral, a transformer or a customer is on another phase
  load,       ///< a large step of a load that no sensor measures, which is no change of the grid
};

/// One element that differs between two models.
struct Change {
  std::string from;
  std::string to;  ///< empty for a change at one bus
  ChangeAction action = ChangeAction::changed;
  ChangeKind kind = ChangeKind::other;
  /// Set if buses without a sensor leave its place open: it lies on the way between these two, and
  /// `from` and `to` are only the likeliest place there.
  std::optional<BusPair> between{};
  std::vector<std::string>
      alike{};  ///< with few sensors, the other buses that fit as well as `from`

  friend bool operator==(const Change&, const Change&) = default;
};

enum class UpdateMethod { automatic, ridge, sparse };

struct UpdateOptions {
  UpdateMethod method = UpdateMethod::automatic;
  std::optional<double> lambda{};  ///< of `ridge` and `sparse`; cross-validated if unset
  std::optional<int> threads{};    ///< all cores if unset
  Progress progress{};
  std::optional<double> from{};  ///< the times to use, as for `Recording::between`
  std::optional<double> to{};
};

struct UpdateSummary {
  std::size_t samples = 0;
  std::size_t skipped_samples = 0;  ///< left out for values that were missing or bad
  /// Whether the new model leaves only noise of the recording.
  bool explained = false;
  double noise = 0;  ///< what it leaves, as RMS noise of a voltage channel in per unit
  std::optional<double> lambda{};
  std::vector<std::string> notices{};
};

struct Update {
  Model model;  ///< its nodes are in the old model's order
  std::vector<Change> changes;
  UpdateSummary summary;
  UpdateOptions options;                                          ///< as given, without `progress`
  Eigen::SparseMatrix<std::complex<double>> admittance_change{};  ///< the new Y less the old
  std::vector<Residual> residuals{};    ///< of a few hundred samples, evenly spread
  std::vector<Operation> operations{};  ///< as in Identification
  /// From smart meters and a model with a `circuit`: OpenDSS commands that correct that circuit.
  std::string circuit_edits{};

  /// A few lines for a person to read.
  [[nodiscard]] std::string brief() const;
};

/// Corrects an outdated model. Its nodes that the recording lacks are taken to inject nothing,
/// unless it has `loads` there. Then only the states of its switches are corrected.
/// Throws InputError if the recording has a node that the model lacks.
[[nodiscard]] Update update(const Recording& recording, const Model& outdated,
                            const UpdateOptions& options = {});

/// As `write_model(found.model, folder)`, with `changes.csv`, the settings and the summary.
void write_model(const Update& found, const std::filesystem::path& folder);

}  // namespace gridid
