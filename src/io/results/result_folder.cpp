#include "io/results/result_folder.hpp"

#include <fmt/format.h>

#include <array>
#include <set>
#include <system_error>

#include "base/names.hpp"
#include "base/text.hpp"
#include "gridid/error.hpp"
#include "gridid/output.hpp"
#include "io/models/load_table.hpp"
#include "io/models/matrix_market.hpp"
#include "io/models/model_json.hpp"
#include "io/models/node_list.hpp"
#include "io/opendss/circuit_reader.hpp"
#include "io/results/branch_tables.hpp"
#include "io/results/meter_rows.hpp"
#include "io/results/report.hpp"
#include "io/results/sensor_table.hpp"
#include "io/text/staged_folder.hpp"

namespace gridid::io {
namespace {

namespace fs = std::filesystem;

constexpr const char* json_file = "model.json";
constexpr const char* nodes_file = "nodes.txt";
constexpr const char* matrix_file = "ybus.mtx";
constexpr const char* branches_file = "branches.csv";
constexpr const char* impedances_file = "impedances.csv";
constexpr std::array result_files{json_file, nodes_file, matrix_file, branches_file,
                                  impedances_file};

/// Returns the files of the result that is there now.
std::set<std::string> check_replaceable(const fs::path& folder,
                                        const std::vector<ResultFile>& further) {
  check_folder_name(folder);
  std::set<std::string> ours;
  if (fs::is_regular_file(folder / json_file)) {
    if (const auto listed = further_files_of(folder / json_file)) {
      ours.insert(result_files.begin(), result_files.end());
      ours.insert(listed->begin(), listed->end());
    }
  }
  std::erase_if(ours, [&](const std::string& name) {
    return fs::path(name).has_parent_path() ||
           !fs::is_regular_file(fs::symlink_status(folder / name));
  });
  std::vector<std::string> wanted(result_files.begin(), result_files.end());
  for (const ResultFile& file : further) wanted.push_back(file.name);
  for (const std::string& name : wanted) {
    if (fs::exists(fs::symlink_status(folder / name)) && !ours.contains(name)) {
      refuse_output(folder,
                    fmt::format("it would replace {}, which is not part of a gridid result", name));
    }
  }
  return ours;
}

/// Refuses a model that the files could not hold, or that would read back as another.
void check_storable(const Model& model, const fs::path& folder) {
  const auto require = [&](bool holds, std::string_view rule) {
    if (!holds) {
      throw OutputError(fmt::format("{}: cannot write the model: {}", folder.string(), rule));
    }
  };
  std::set<std::string> seen;
  for (const Node& node : model.nodes) {
    const std::string name = node.name();
    require(base::node_named(name) == node && name.find_first_of("\r\n") == std::string::npos &&
                seen.insert(name).second,
            fmt::format("the node '{}' must be a bus.phase on one line, listed once", name));
  }
  const auto& y = model.admittance;
  require(y.rows() > 0 && y.rows() == std::ssize(model.nodes) && y.cols() == y.rows(),
          "Y must have one row and column for each node");
  constexpr double rounding = 1e-9;
  const decltype(Model::admittance) transposed = y.transpose();
  require(transposed.coeffs().allFinite(), "Y must be finite");
  require((y - transposed).norm() <= rounding * y.norm(), "Y must be symmetric");
}

}  // namespace

void refuse_output(const fs::path& folder, std::string_view cause) {
  throw OutputError(fmt::format("{}: cannot write the result: {}. Choose another output folder",
                                folder.string(), cause));
}

void check_folder_name(const fs::path& folder) {
  if (folder.empty()) {
    throw OutputError("the output folder has an empty name. Give it one");
  }
  if (fs::exists(folder) && !fs::is_directory(folder)) {
    refuse_output(folder, "it is a file, not a folder");
  }
}

std::vector<ResultFile> result_files_of(const Model& model, const RunRecord& run) {
  // model.json goes first: it marks the folder as ours, and it alone is read back.
  std::vector<ResultFile> files{{json_file, format_model_json(model, run)},
                                {nodes_file, format_node_list(model.nodes)},
                                {matrix_file, format_matrix_market(model.admittance)},
                                {branches_file, format_branch_table(model.branches)},
                                {impedances_file, format_impedance_table(model.branches)}};
  files.insert(files.end(), run.files.begin(), run.files.end());
  return files;
}

void write_result(const Model& model, RunRecord run, const fs::path& folder) {
  check_storable(model, folder);
  if (!model.sensors.empty())
    run.files.push_back({"sensors.csv", format_sensor_table(model.sensors)});
  if (!model.meters.empty()) run.files.push_back({"meters.csv", format_meter_rows(model.meters)});
  if (!run.report.is_null()) run.files.push_back({"report.html", format_report(model, run)});
  try {
    std::set<std::string> outdated = check_replaceable(folder, run.files);
    StagedFolder staged(folder);
    for (const ResultFile& file : result_files_of(model, run)) {
      staged.add(file.name, file.content);
      outdated.erase(file.name);
    }
    staged.commit();
    // Left there, the changes.csv of an earlier update would pass for this run's.
    for (const std::string& name : outdated) fs::remove(folder / name);
  } catch (const std::system_error& error) {
    refuse_output(folder, error.code().message());
  }
}

}  // namespace gridid::io

namespace gridid {

Model read_model(const std::filesystem::path& path) {
  std::error_code unreadable;  // opening the file reports it better
  if (!std::filesystem::is_directory(path, unreadable)) {
    const bool script = base::ascii_lowercase(path.extension().string()) == ".dss";
    return script ? io::read_opendss_model(path) : io::read_model_json(path);
  }
  const auto with_loads = [&](Model model) {
    if (std::filesystem::exists(path / "loads.csv", unreadable))
      model.loads = io::read_load_table(path / "loads.csv", model.nodes);
    return model;
  };
  if (std::filesystem::exists(path / io::json_file, unreadable)) {
    return with_loads(io::read_model_json(path / io::json_file));
  }
  if (!std::filesystem::exists(path / io::nodes_file, unreadable) && !unreadable) {
    throw InputError(fmt::format(
        "{}: holds no model. Give a folder with model.json, or with nodes.txt and ybus.mtx",
        path.string()));
  }
  Model model;
  model.nodes = read_node_list(path / io::nodes_file);
  model.admittance =
      io::read_matrix_market(path / io::matrix_file, static_cast<int>(model.nodes.size()));
  return with_loads(std::move(model));
}

void check_result_folder(const std::filesystem::path& folder) {
  try {
    io::check_replaceable(folder, {});
    // Trying is the only test that permissions, quotas and read-only mounts all answer.
    io::StagedFolder(folder).add(io::json_file, "{}");
  } catch (const std::system_error& error) {
    io::refuse_output(folder, error.code().message());
  }
}

void write_model(const Model& model, const std::filesystem::path& folder) {
  io::write_result(model, {}, folder);
}

}  // namespace gridid
