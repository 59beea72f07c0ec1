#pragma once

#include <string>
#include <vector>

#include "topology/assemble.hpp"
#include "topology/regions.hpp"

// Checks of the finished model against the recording and against physics.
namespace gridid::topology {

/// Throws BadFitError if the fit is poor and the readings say that the grid generates power.
void require_losses(const Guess& guess, const Verdict& verdict);

/// Throws BadFitError if many resistances are clearly negative, as currents of the wrong sign make
/// them. A few may be, where two buses are in the wrong order: those lose their confidence, and it
/// returns the cautions.
[[nodiscard]] std::vector<std::string> require_passive(Model& model);

/// Lowers the confidence of the branches at whose ends more than noise is left, and returns the
/// cautions. Throws BadFitError if that is most of them.
[[nodiscard]] std::vector<std::string> require_explained(Assembly& assembly,
                                                         const Verdict& verdict);

/// The RMS error in per unit of the voltages that Y gives for the currents and the voltages at the
/// roots. Currents that are not measured are taken to be whatever suits best.
[[nodiscard]] double prediction_error(const Assembly& assembly, const Guess& guess,
                                      const Verdict& verdict,
                                      const recording::CompressedRecording& data);

}  // namespace gridid::topology
