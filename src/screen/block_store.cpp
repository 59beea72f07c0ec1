#include "screen/block_store.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <exception>
#include <utility>

#include "gridid/error.hpp"
#include "linalg/blas.hpp"
#include "recording/block_pipeline.hpp"

namespace gridid::screen {

BlockStore::BlockStore(const SampleSource& source, int threads, Progress progress)
    : source_(&source),
      threads_(threads),
      progress_(std::move(progress)),
      lanes_(recording::lane_count(source.layout().channels.size())) {}

void BlockStore::read(
    const std::function<void(std::size_t, const recording::SampleBlock&)>& visit) {
  constexpr std::size_t kBudgetValues = (std::size_t{150} << 20) / sizeof(std::complex<double>);
  const std::size_t lane_budget = kBudgetValues / lanes_;
  std::vector<std::vector<Eigen::Index>> rows(lanes_);
  std::vector<std::size_t> values(lanes_, 0);
  kept_.resize(lanes_);
  recording::deal_blocks(
      *source_, lanes_, threads_,
      [&](std::size_t lane, recording::SampleBlock block) {
        visit(lane, block);
        rows[lane].push_back(block.values.rows());
        values[lane] += block.values.size() + block.times.size();
        kept_[lane].push_back(std::move(block));
        if (values[lane] > lane_budget) kept_[lane].clear();
      },
      [&](double done) {
        if (progress_) progress_("reading", done);
      });
  if (std::ranges::max(values) > lane_budget) kept_.clear();
  for (std::size_t k = 0; k / lanes_ < rows[k % lanes_].size(); ++k) {
    starts_.push_back(starts_.back() + rows[k % lanes_][k / lanes_]);
  }
}

void BlockStore::replay(const Stretch& stretch, const Visit& visit) const {
  std::vector<std::size_t> turns(lanes_, 0);
  const auto offer = [&](std::size_t lane, const recording::SampleBlock& block) {
    const std::size_t k = turns[lane]++ * lanes_ + lane;
    if (k + 1 >= starts_.size() || starts_[k + 1] - starts_[k] != block.values.rows()) {
      throw InputError(fmt::format("{}: it changed while it was read. Use a copy that is complete.",
                                   layout().name));
    }
    if (std::max(starts_[k], stretch.begin) >= std::min(starts_[k + 1], stretch.end)) return;
    const linalg::SerialBlas serial;
    visit(lane, starts_[k], block);
  };
  const auto report = [&](double done) {
    if (progress_) progress_("screening", done);
  };
  if (kept_.empty()) {
    recording::deal_blocks(*source_, lanes_, threads_, offer, report);
    return;
  }
  report(0);
  std::vector<std::exception_ptr> failures(lanes_);
#pragma omp parallel for schedule(dynamic) \
    num_threads(std::min(threads_, static_cast <int>(lanes_)))
  for (std::size_t lane = 0; lane < lanes_; ++lane) {
    try {
      for (const recording::SampleBlock& block : kept_[lane]) offer(lane, block);
    } catch (...) {
      failures[lane] = std::current_exception();
    }
  }
  for (const std::exception_ptr& failure : failures) {
    if (failure) std::rethrow_exception(failure);
  }
}

recording::Excerpt BlockStore::excerpt() const {
  const Eigen::Index count = std::min(recording::Excerpt::kMost, whole().size());
  recording::Excerpt some{
      {}, {Eigen::VectorXd(count), Eigen::MatrixXcd(count, std::ssize(layout().channels))}};
  for (Eigen::Index k = 0; k < count; ++k) some.numbers.push_back(k * whole().size() / count);
  replay(whole(), [&](std::size_t, Eigen::Index first, const recording::SampleBlock& block) {
    for (Eigen::Index k = 0; k < count; ++k) {
      const Eigen::Index row = some.numbers[k] - first;
      if (row < 0 || row >= block.times.size()) continue;
      some.samples.times(k) = block.times(row);
      some.samples.values.row(k) = block.values.row(row);
    }
  });
  return some;
}

std::vector<double> BlockStore::times_of(const std::vector<Eigen::Index>& samples) const {
  std::vector<double> times(samples.size());
  replay(whole(), [&](std::size_t, Eigen::Index first, const recording::SampleBlock& block) {
    for (std::size_t k = 0; k < samples.size(); ++k) {
      const Eigen::Index row = samples[k] - first;
      if (row >= 0 && row < block.times.size()) times[k] = block.times(row);
    }
  });
  return times;
}

}  // namespace gridid::screen
