#include "gridid/export.hpp"

#include "export/circuits.hpp"
#include "formats/csv_cells.hpp"
#include "formats/matlab.hpp"
#include "formats/model_json.hpp"
#include "formats/staged_folder.hpp"
#include "gridid/error.hpp"
#include "track/alignment.hpp"

namespace gridid {

std::vector<std::string> export_model(const Model& model, const std::filesystem::path& file) {
  check_model(model);
  const std::string ending = ascii_lowercase(file.extension().string());
  if (ending == ".mat") {
    write_whole_file(file, [&](const auto& draft) { write_model_mat(Grid(model).model(), draft); });
    return {};
  }
  if (ending != ".dss" && ending != ".json") {
    throw OutputError(file.string() +
                      ": its ending names no format. Give .dss, .json for pandapower, or .mat");
  }
  if (ending == ".json" && further_files_of(file)) {
    throw OutputError(file.string() +
                      ": it is a gridid model, which this would replace. Choose another name");
  }
  const Equipment equipment(model);
  CircuitFile circuit =
      ending == ".dss" ? format_opendss(model, equipment) : format_pandapower(equipment);
  if (model.source_bus.empty()) {
    circuit.notices.push_back("the model names no source, so it is put at " +
                              equipment.buses[equipment.source].name + "; --source gives another");
  }
  write_whole_file(file, [&](const auto& draft) { write_bytes(draft, circuit.text); });
  return circuit.notices;
}

}  // namespace gridid
