#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "gridid/model.hpp"

namespace gridid {

/// Writes the model for another program, by the file's ending: `.dss` for OpenDSS, `.json` for
/// pandapower, or `.mat`. The first two need `Model::source_volts`. Returns what that file cannot
/// hold, and how it differs from the model when it is read back. Throws InputError or OutputError.
std::vector<std::string> export_model(const Model& model, const std::filesystem::path& file);

}  // namespace gridid
