#include "recording/block_pipeline.hpp"

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <utility>
#include <vector>

namespace gridid::recording {
namespace {

class Pipeline {
 public:
  Pipeline(const SampleSource& source, std::size_t lanes)
      : reader_(source.open()), consumed_(lanes, 0) {}

  /// Run by every thread, until the source ends or a block fails.
  void work(const std::function<void(std::size_t, SampleBlock)>& consume,
            const std::function<void(double)>& report) noexcept {
    std::size_t index = 0;
    try {
      while (auto pending = fetch(index, report)) {
        SampleBlock block = pending->decode();
        pending.reset();
        if (!await_turn(index)) return;
        consume(index % consumed_.size(), std::move(block));
        finish_turn(index);
      }
    } catch (...) {
      fail(index);
    }
  }

  void rethrow_failure() const {
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  std::optional<PendingBlock> fetch(std::size_t& index, const std::function<void(double)>& report) {
    const std::lock_guard lock(reader_mutex_);
    if (ended_ || failed_) return std::nullopt;
    index = fetched_++;
    ended_ = true;  // stays so if the reader or the report throws
    auto pending = reader_->next();
    if (pending) report(pending->done);
    ended_ = !pending;
    return pending;
  }

  bool await_turn(std::size_t index) {
    const std::size_t lanes = consumed_.size();
    std::unique_lock lock(state_mutex_);
    changed_.wait(lock, [&] { return failed_ || consumed_[index % lanes] == index / lanes; });
    return !failed_;
  }

  void finish_turn(std::size_t index) {
    const std::lock_guard lock(state_mutex_);
    ++consumed_[index % consumed_.size()];
    changed_.notify_all();
  }

  void fail(std::size_t index) {
    const std::lock_guard lock(state_mutex_);
    if (!failed_ || index < failed_index_) {
      failure_ = std::current_exception();
      failed_index_ = index;
    }
    failed_ = true;
    changed_.notify_all();
  }

  std::mutex reader_mutex_;
  std::unique_ptr<SampleReader> reader_;
  std::size_t fetched_ = 0;
  bool ended_ = false;

  std::mutex state_mutex_;
  std::condition_variable changed_;
  std::vector<std::size_t> consumed_;  ///< blocks that each lane has finished
  std::atomic<bool> failed_ = false;
  std::size_t failed_index_ = 0;
  std::exception_ptr failure_;
};

}  // namespace

std::size_t lane_count(std::size_t channels) {
  constexpr std::size_t kBudgetBytes = std::size_t{128} << 20;
  const std::size_t lane_bytes = channels * channels * sizeof(std::complex<double>);
  return std::clamp<std::size_t>(kBudgetBytes / std::max<std::size_t>(lane_bytes, 1), 2, 4);
}

void deal_blocks(const SampleSource& source, std::size_t lanes, int threads,
                 const std::function<void(std::size_t, SampleBlock)>& consume,
                 const std::function<void(double)>& report) {
  Pipeline pipeline(source, lanes);
  // One thread can fetch while all lanes are busy. More would only wait, each holding a block.
#pragma omp parallel num_threads(std::clamp(threads, 1, static_cast <int>(lanes) + 1))
  pipeline.work(consume, report);
  pipeline.rethrow_failure();
}

}  // namespace gridid::recording
