#include "jobs/switchings.hpp"

#include <algorithm>
#include <map>
#include <optional>

#include "gridid/error.hpp"
#include "jobs/update.hpp"

namespace gridid::jobs {
namespace {

/// Tells which branches some samples have switched, against a model.
class Arrangements {
 public:
  Arrangements(const Model& model, int threads) : model_(model), threads_(threads) {}

  /// Empty unless they leave only noise.
  std::vector<Change> switched_in(const Recording& samples) {
    for (const Update& known : known_) {
      const std::optional<Update> again = against(known.model, samples);
      if (again && again->changes.empty()) return known.changes;
    }
    std::optional<Update> found = against(model_, samples);
    if (!found || found->changes.empty()) return {};
    return known_.emplace_back(std::move(*found)).changes;
  }

 private:
  /// With only the changes that open or close.
  std::optional<Update> against(const Model& model, const Recording& samples) {
    try {
      Update found = update_within(effort_, samples, model, {}, threads_);
      std::erase_if(found.changes,
                    [](const Change& one) { return one.action == ChangeAction::changed; });
      if (found.summary.explained) return found;
    } catch (const Error&) {  // NOLINT(bugprone-empty-catch): too few samples name nothing
    }
    return std::nullopt;
  }

  const Model& model_;
  int threads_;
  double effort_ = 3e9;  ///< about ten seconds for all
  std::vector<Update> known_;
};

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
  Arrangements arrangements(model, threads);
  for (const auto& [first, after, samples] : screened.findings.interludes) {
    const Recording start(screened.data.nodes, samples.voltages, samples.currents);
    for (const Change& change : arrangements.switched_in(start)) {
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
