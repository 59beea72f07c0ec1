// Signals as a recording.

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "base/constants.hpp"
#include "base/matrix.hpp"
#include "base/timestamp.hpp"
#include "gridid/error.hpp"
#include "io/recordings/phasor_columns.hpp"
#include "recording/common_terms.hpp"
#include "recording/memory_source.hpp"

namespace gridid::io {
namespace {

class PhasorSource final : public SampleSource {
 public:
  PhasorSource(Signals signals, PhasorColumns columns)
      : signals_(std::move(signals)), columns_(std::move(columns)) {
    signals_.head.resize(0, 0);
  }

  [[nodiscard]] const recording::SampleLayout& layout() const override { return columns_.layout; }
  [[nodiscard]] std::unique_ptr<recording::SampleReader> open() const override {
    std::vector<std::size_t> wanted;
    for (const ColumnPair& pair : columns_.pairs)
      wanted.insert(wanted.end(), {pair.first, pair.second});
    return std::make_unique<Reader>(*this, signals_.open(std::move(wanted)));
  }

 private:
  class Reader final : public recording::SampleReader {
   public:
    Reader(const PhasorSource& source, SignalReader read)
        : source_(&source), read_(std::move(read)) {}

    std::optional<recording::PendingBlock> next() override {
      std::optional<PendingSignals> pending = read_();
      if (!pending) return std::nullopt;
      return recording::PendingBlock{[source = source_, decode = std::move(pending->decode)] {
                                       return source->paired(decode());
                                     },
                                     pending->done};
    }

   private:
    const PhasorSource* source_;
    SignalReader read_;
  };

  [[nodiscard]] recording::SampleBlock paired(SignalBlock signals) const {
    const Index rows = signals.values.rows();
    recording::SampleBlock block{std::move(signals.times),
                                 Eigen::MatrixXcd(rows, std::ssize(columns_.pairs))};
    for (Index k = 0; k < block.values.cols(); ++k) {
      const ColumnPair& pair = columns_.pairs[k];
      for (Index row = 0; row < rows; ++row) {
        const double first = signals.values(row, 2 * k) * pair.first_scale;
        const double second = signals.values(row, 2 * k + 1) * pair.second_scale;
        if (pair.is_polar && first < 0) {
          throw InputError(fmt::format(
              "{}, {}: the magnitude {} is negative. Check that the column "
              "holds magnitudes, and leave a missing one empty.",
              signals_.file, place_of(signals_.list[pair.first]), signals.values(row, 2 * k)));
        }
        block.values(row, k) = std::isnan(first + second) ? std::complex(base::kNan, base::kNan)
                               : pair.is_polar            ? std::polar(first, second)
                                                          : std::complex(first, second);
      }
    }
    return block;
  }

  Signals signals_;
  PhasorColumns columns_;
};

bool are_alike(const recording::SampleBlock& all, Index a, Index b) {
  const auto one = all.values.row(a).array();
  const auto other = all.values.row(b).array();
  return (one == other || (one.isNaN() && other.isNaN())).all();
}

std::shared_ptr<const SampleSource> in_order_of_time(const SampleSource& source) {
  const recording::SampleBlock all = recording::read_whole(source);
  recording::SampleLayout layout = source.layout();
  std::vector<Index> order(all.times.size());
  std::iota(order.begin(), order.end(), 0);
  if (all.times.hasNaN()) {
    throw InputError(layout.name +
                     ": its rows are out of order, and some have no time. Give each one.");
  }
  if (!std::ranges::is_sorted(all.times)) {
    std::ranges::stable_sort(order, {}, [&](Index row) { return all.times(row); });
    layout.notices.push_back(fmt::format("the rows of {} were put in order of time", layout.name));
  }
  std::vector<Index> kept;
  for (const Index row : order) {
    auto earlier = kept.rbegin();
    const auto is_same_time = [&] {
      return earlier != kept.rend() && earlier - kept.rbegin() < recording::kBlockRows &&
             all.times(*earlier) == all.times(row);
    };
    while (is_same_time() && !are_alike(all, *earlier, row)) ++earlier;
    if (!is_same_time()) kept.push_back(row);
  }
  if (kept.size() < order.size()) {
    layout.notices.push_back(fmt::format("{} rows of {} repeat others, and were left out",
                                         order.size() - kept.size(), layout.name));
  }
  const auto is_shared = [&](Index a, Index b) { return all.times(a) == all.times(b); };
  if (const auto twin = std::ranges::adjacent_find(kept, is_shared); twin != kept.end()) {
    layout.notices.push_back(fmt::format(
        "rows of {} have the same time but other values, first at {}, and were all kept: the times "
        "may have lost their fractions of a second, or the rows may be of several devices",
        layout.name, base::format_timestamp(all.times(*twin))));
  }
  return recording::make_memory_source(std::move(layout),
                                       {all.times(kept), all.values(kept, Eigen::all)});
}

}  // namespace

std::shared_ptr<const SampleSource> as_phasors(Signals signals, PhasorColumns columns) {
  const bool is_ordered = signals.is_ordered;
  auto source = std::make_shared<const PhasorSource>(std::move(signals), std::move(columns));
  return is_ordered ? source : in_order_of_time(*source);
}

std::shared_ptr<const SampleSource> as_phasors(Signals signals, const FileRules& rules) {
  PhasorColumns columns = pair_columns(signals, rules);
  auto source = as_phasors(std::move(signals), std::move(columns));
  return rules.is_device ? source : recording::in_common_terms(source);
}

}  // namespace gridid::io
