// What `identify` adds to a result folder.

#include <string_view>

#include "gridid/error.hpp"
#include "gridid/identify.hpp"
#include "io/models/node_list.hpp"
#include "io/results/operation_table.hpp"
#include "io/results/report.hpp"
#include "io/results/result_folder.hpp"
#include "io/results/summaries.hpp"
#include "io/text/json_optional.hpp"

namespace gridid::io {
namespace {

std::string_view method_name(Method method) {
  switch (method) {
    case Method::automatic:
      return "auto";
    case Method::ols:
      return "ols";
    case Method::lasso:
      return "lasso";
    case Method::adaptive_lasso:
      return "adaptive-lasso";
    case Method::low_rank:
      return "low-rank";
  }
  throw OutputError("the settings name an unknown method");
}

Json encode(const std::vector<Node>& nodes) {
  Json names = Json::array();
  for (const Node& node : nodes) names.push_back(node.name());
  return names;
}

Json encode_settings(const IdentifyOptions& options) {
  Json settings{{"method", method_name(options.method)},
                {"source_bus", or_null(options.source_bus)},
                {"threads", or_null(options.threads)},
                {"from", or_null(options.from)},
                {"to", or_null(options.to)}};
  if (options.method == Method::automatic) {
    settings["hidden_buses"] = options.hidden_buses;
    return settings;
  }
  if (options.method == Method::low_rank) {
    settings["penalty"] = options.penalty == Penalty::lasso ? "lasso" : "adaptive-lasso";
  }
  settings["lambda"] = or_null(options.lambda);
  settings["gamma"] = or_null(options.gamma);
  settings["tolerance"] = or_null(options.tolerance);
  settings["known"] = Json::array();
  for (const auto& [node_i, node_j, siemens] : options.known) {
    settings["known"].push_back({{"node_i", node_i.name()},
                                 {"node_j", node_j.name()},
                                 {"g_siemens", siemens.real()},
                                 {"b_siemens", siemens.imag()}});
  }
  return settings;
}

Json encode(const RegressionSummary& fit) {
  return {{"lambda", or_null(fit.lambda)},
          {"gamma", or_null(fit.gamma)},
          {"duality_gap", json_number(fit.duality_gap)},
          {"misfit", json_number(fit.misfit)},
          {"basis", encode(fit.basis)},
          {"untrusted", encode(fit.untrusted)}};
}

Json encode(const IdentifySummary& summary) {
  Json times = Json::array();
  for (const StageTime& time : summary.times) {
    times.push_back({{"stage", time.stage}, {"seconds", time.seconds}});
  }
  Json object{{"samples", summary.samples},
              {"skipped_samples", summary.skipped_samples},
              {"buses", summary.buses},
              {"nodes", summary.nodes},
              {"branches", summary.branches},
              {"loops", summary.loops},
              {"rank", or_null(summary.rank)},
              {"source_bus", summary.source_bus},
              {"unmeasured_current_at", or_null(summary.unmeasured_current_at)},
              {"noise", json_number(summary.noise)},
              {"residual", json_number(summary.residual)},
              {"notices", summary.notices},
              {"times", times}};
  if (summary.regression) {
    object.erase("noise");
    object.erase("residual");
    object["regression"] = encode(*summary.regression);
  }
  return object;
}

}  // namespace

Json encode_summary(const Identification& found) { return encode(found.summary); }

}  // namespace gridid::io

namespace gridid {

void write_model(const Identification& found, const std::filesystem::path& folder) {
  io::RunRecord run{.settings = io::encode_settings(found.options),
                    .summary = io::encode_summary(found)};
  if (const auto& fit = found.summary.regression) {
    if (!fit->basis.empty()) run.files.push_back({"basis.txt", io::format_node_list(fit->basis)});
    if (!fit->untrusted.empty()) {
      run.files.push_back({"untrusted.txt", io::format_node_list(fit->untrusted)});
    }
  }
  run.report = {{"command", "identify"}, {"residuals", io::encode_for_report(found.residuals)}};
  io::add_operations(found.operations, run);
  io::write_result(found.model, run, folder);
}

}  // namespace gridid
