#include "recording/time_window.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>
#include <vector>

#include "base/timestamp.hpp"
#include "gridid/error.hpp"

namespace gridid::recording {
namespace {

constexpr double kForever = std::numeric_limits<double>::infinity();

class TimeWindow final : public SampleSource {
 public:
  TimeWindow(std::shared_ptr<const SampleSource> whole, double from, double to)
      : whole_(std::move(whole)), from_(from), to_(to) {}

  [[nodiscard]] const SampleLayout& layout() const override { return whole_->layout(); }
  [[nodiscard]] std::unique_ptr<SampleReader> open() const override {
    return std::make_unique<Reader>(*this);
  }

 private:
  class Reader final : public SampleReader {
   public:
    explicit Reader(const TimeWindow& window) : window_(&window), whole_(window.whole_->open()) {}

    /// Decodes at once up to the first sample in range, so as to know at the end if there was none.
    std::optional<PendingBlock> next() override {
      while (auto pending = whole_->next()) {
        if (has_begun_) {
          return PendingBlock{[window = window_, decode = std::move(pending->decode)] {
                                return window->within(decode());
                              },
                              pending->done};
        }
        const SampleBlock all = pending->decode();
        SampleBlock block = window_->within(all);
        has_begun_ = block.times.size() > 0;
        if (has_begun_)
          return PendingBlock{[block = std::move(block)] { return block; }, pending->done};
        for (const double time : all.times) {
          earliest_ = std::min(earliest_, time);
          latest_ = std::max(latest_, time);
        }
      }
      if (has_begun_ || earliest_ > latest_) return std::nullopt;
      throw InputError(fmt::format(
          "{}: no sample lies in the range of times given. The recording runs from {} to {}.",
          window_->layout().name, base::format_timestamp(earliest_),
          base::format_timestamp(latest_)));
    }

   private:
    const TimeWindow* window_;
    std::unique_ptr<SampleReader> whole_;
    bool has_begun_ = false;
    double earliest_ = kForever;
    double latest_ = -kForever;
  };

  [[nodiscard]] SampleBlock within(const SampleBlock& block) const {
    if (block.times.hasNaN()) {
      throw InputError(fmt::format(
          "{}: a sample has no time that can be read, so no range of times can be chosen. Write "
          "times like 2026-01-31T18:00:00Z, or use the whole recording.",
          layout().name));
    }
    std::vector<Eigen::Index> rows;
    for (Eigen::Index row = 0; row < block.times.size(); ++row) {
      if (block.times(row) >= from_ && block.times(row) < to_) rows.push_back(row);
    }
    return {block.times(rows), block.values(rows, Eigen::all)};
  }

  std::shared_ptr<const SampleSource> whole_;
  double from_;
  double to_;
};

}  // namespace

std::shared_ptr<const SampleSource> make_time_window(std::shared_ptr<const SampleSource> whole,
                                                     std::optional<double> from,
                                                     std::optional<double> to) {
  return std::make_shared<TimeWindow>(std::move(whole), from.value_or(-kForever),
                                      to.value_or(kForever));
}

}  // namespace gridid::recording
