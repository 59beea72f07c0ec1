#include "gridid/export.hpp"

#include <fmt/core.h>

#include "base/text.hpp"
#include "gridid/compare.hpp"
#include "gridid/error.hpp"
#include "io/models/circuits.hpp"
#include "io/models/matlab.hpp"
#include "io/models/model_json.hpp"
#include "io/opendss/circuit_reader.hpp"
#include "io/text/staged_folder.hpp"
#include "track/alignment.hpp"

namespace gridid::io {
namespace {

/// Has OpenDSS read the script, and tells how its Y differs from the model's by more than rounding.
void read_back(const Model& model, const std::filesystem::path& script,
               std::vector<std::string>& notices) {
  constexpr double kBeyondRounding = 1e-9;
  try {
    const Comparison found = compare(read_opendss_model(script), model);
    const double largest = model.admittance.nonZeros() > 0
                               ? model.admittance.cwiseAbs().eval().coeffs().maxCoeff()
                               : 0;
    const bool has_wrong_branch =
        !found.branches.empty() && found.branches.front().relative_error > kBeyondRounding;
    if (found.largest_error > kBeyondRounding * largest || has_wrong_branch)
      notices.push_back(fmt::format("read back, its Y differs from the model's by up to {:.3g} S",
                                    found.largest_error));
    if (has_wrong_branch) {
      const BranchError& worst = found.branches.front();
      notices.back() += fmt::format(", and by {:.3g}% on {}-{}", 100 * worst.relative_error,
                                    worst.buses.from, worst.buses.to);
    }
  } catch (const InputError& error) {
    notices.push_back(
        fmt::format("it could not be read back and compared with the model: {}", error.what()));
  }
}

}  // namespace
}  // namespace gridid::io

namespace gridid {

std::vector<std::string> export_model(const Model& model, const std::filesystem::path& file) {
  track::check_model(model);
  const std::string ending = base::ascii_lowercase(file.extension().string());
  if (ending == ".mat") {
    io::write_whole_file(
        file, [&](const auto& draft) { io::write_model_mat(track::Grid(model).model(), draft); });
    return {};
  }
  if (ending != ".dss" && ending != ".json") {
    throw OutputError(file.string() +
                      ": its ending names no format. Give .dss, .json for pandapower, or .mat");
  }
  if (ending == ".json" && io::further_files_of(file)) {
    throw OutputError(file.string() +
                      ": it is a gridid model, which this would replace. Choose another name");
  }
  const io::Equipment equipment(model);
  io::CircuitFile circuit =
      ending == ".dss" ? io::format_opendss(model, equipment) : io::format_pandapower(equipment);
  if (model.source_bus.empty()) {
    circuit.notices.push_back("the model names no source, so it is put at " +
                              equipment.buses[equipment.source].name + "; --source gives another");
  }
  io::write_whole_file(file, [&](const auto& draft) {
    io::write_bytes(draft, circuit.text);
    if (ending == ".dss") io::read_back(model, draft, circuit.notices);
  });
  return circuit.notices;
}

}  // namespace gridid
