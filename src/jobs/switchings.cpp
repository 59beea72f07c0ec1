#include "jobs/switchings.hpp"

#include <algorithm>
#include <map>

#include "gridid/error.hpp"
#include "gridid/update.hpp"

namespace gridid::jobs {
namespace {

/// Empty unless the changes leave only noise.
std::vector<Change> changes_in(const Recording& samples, const Model& model, int threads) {
  try {
    Update found = update(samples, model, {.threads = threads});
    if (found.summary.explained) return std::move(found.changes);
  } catch (const Error&) {  // NOLINT(bugprone-empty-catch): too few samples name nothing
  }
  return {};
}

std::vector<int> phases_shared_by(const Change& change, const Model& model) {
  std::vector<int> phases;
  for (const auto& [bus, phase] : model.nodes) {
    if (bus == change.from && std::ranges::count(model.nodes, Node{change.to, phase}) > 0)
      phases.push_back(phase);
  }
  return phases;
}

}  // namespace

std::vector<Operation> switchings_in(const screen::ScreenedRecording& screened, const Model& model,
                                     int threads) {
  // Where one stretch follows another, what they have in common cancels.
  std::map<std::pair<std::size_t, std::pair<std::string, std::string>>, Operation> moves;
  for (const auto& [first, after, samples] : screened.findings.interludes) {
    const Recording start(screened.data.nodes, samples.voltages, samples.currents);
    for (const Change& change : changes_in(start, model, threads)) {
      if (change.action == ChangeAction::changed) continue;
      const int closing = change.action == ChangeAction::closed ? 1 : -1;
      for (const auto& [moment, steps] : {std::pair(first, closing), {after, -closing}}) {
        if (moment.sample == 0) continue;
        const Operation idle{moment.sample,
                             moment.time,
                             change.from,
                             change.to,
                             OperationKind::switching,
                             phases_shared_by(change, model),
                             0};
        moves.try_emplace({moment.sample, std::minmax(change.from, change.to)}, idle)
            .first->second.steps += steps;
      }
    }
  }
  std::vector<Operation> operations;
  for (const auto& [key, operation] : moves) {
    if (operation.steps != 0) operations.push_back(operation);
  }
  return operations;
}

}  // namespace gridid::jobs
