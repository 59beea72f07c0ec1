#include "io/recordings/signals.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <unordered_map>
#include <utility>

#include "io/text/csv_cells.hpp"
#include "io/text/units.hpp"
#include "recording/sample_source.hpp"

namespace gridid::io {
namespace {

std::string with_ending(const std::string& name, std::string_view ending) {
  const auto [plain, unit] = split_unit(name);
  if (!parse_unit(unit)) return name + std::string(ending);
  return fmt::format("{}{} [{}]", plain, ending, unit);
}

}  // namespace

std::string place_of(const Signal& signal) {
  if (signal.column == 0) return "channel " + quotable(signal.name);
  return fmt::format("column {} ({})", signal.column, quotable(signal.name));
}

void add_phasor(Signals& signals, const Signal& whole) {
  for (const Part part : {kReal, kImaginary}) {
    Signal& half = signals.list.emplace_back(whole);
    half.name = with_ending(whole.name, part == kReal ? "_re" : "_im");
    half.part = part;
  }
}

void number_repeated_names(Signals& signals) {
  std::unordered_map<std::string, int> uses;
  for (Signal& signal : signals.list) {
    if (const int use = ++uses[signal.name]; use > 1)
      signal.name = with_ending(signal.name, fmt::format("#{}", use));
  }
}

void hold(Signals& signals, SignalBlock all) {
  signals.head = all.values.topRows(std::min(recording::kBlockRows, all.values.rows()));
  signals.open = [held = std::make_shared<const SignalBlock>(std::move(all))](
                     std::vector<std::size_t> columns) {
    return [held, columns = std::move(columns),
            next = Eigen::Index{0}]() mutable -> std::optional<PendingSignals> {
      const Eigen::Index total = held->times.size();
      if (next == total) return std::nullopt;
      const auto rows = Eigen::seqN(next, std::min(recording::kBlockRows, total - next));
      next += rows.size();
      SignalBlock block{held->times(rows), held->values(rows, columns)};
      return PendingSignals{[block = std::move(block)] { return block; },
                            static_cast<double>(next) / static_cast<double>(total)};
    };
  };
}

}  // namespace gridid::io
