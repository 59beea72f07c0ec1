#include "gridid/export.hpp"

#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/models/circuits.hpp"
#include "io/models/matlab.hpp"
#include "io/models/model_json.hpp"
#include "io/text/staged_folder.hpp"
#include "track/alignment.hpp"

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
  io::write_whole_file(file, [&](const auto& draft) { io::write_bytes(draft, circuit.text); });
  return circuit.notices;
}

}  // namespace gridid
