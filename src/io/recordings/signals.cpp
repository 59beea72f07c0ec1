#include "io/recordings/signals.hpp"

#include <algorithm>
#include <utility>

#include "recording/sample_source.hpp"

namespace gridid::io {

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
