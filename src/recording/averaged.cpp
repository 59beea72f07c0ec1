#include "recording/averaged.hpp"

#include <algorithm>
#include <complex>
#include <utility>

#include "base/matrix.hpp"

namespace gridid::recording {
namespace {

constexpr Index kMostChannels = 4096;
constexpr Index kMostRows = 3000;

class AveragingReader final : public SampleReader {
 public:
  AveragingReader(std::unique_ptr<SampleReader> reader, Index channels, Index run)
      : reader_(std::move(reader)), channels_(channels), run_(run) {}

  std::optional<PendingBlock> next() override {
    constexpr Index kMeans = 64;
    SampleBlock means{Eigen::VectorXd(kMeans), Eigen::MatrixXcd(kMeans, channels_)};
    Index count = 0;
    for (; count < kMeans && has_sample(); ++count) {
      means.times(count) = block_.times(row_);
      means.values.row(count) = next_mean();
    }
    if (count == 0) return std::nullopt;
    means = {means.times.head(count), means.values.topRows(count)};
    return PendingBlock{[means = std::move(means)] { return means; }, done_};
  }

 private:
  bool has_sample() {
    while (row_ == block_.values.rows() && reader_) {
      const std::optional<PendingBlock> pending = reader_->next();
      if (!pending) {
        reader_.reset();
        break;
      }
      block_ = pending->decode();
      done_ = pending->done;
      row_ = 0;
    }
    return row_ < block_.values.rows();
  }

  /// If no sample is complete, the last stands for them with its gaps.
  Eigen::RowVectorXcd next_mean() {
    Eigen::RowVectorXcd sum = Eigen::RowVectorXcd::Zero(channels_);
    Eigen::RowVectorXcd sample;
    double complete = 0;
    for (Index k = 0; k < run_ && has_sample(); ++k) {
      sample = block_.values.row(row_++);
      if (sample.hasNaN()) continue;
      // Off the nominal frequency all phasors turn, and would cancel.
      sum += std::polar(1.0, std::arg(sample.dot(sum))) * sample;
      ++complete;
    }
    return complete > 0 ? Eigen::RowVectorXcd(sum / complete) : sample;
  }

  std::unique_ptr<SampleReader> reader_;
  Index channels_;
  Index run_;
  SampleBlock block_;
  Index row_ = 0;
  double done_ = 0;
};

class Averaged final : public SampleSource {
 public:
  Averaged(const SampleSource& source, Index run) : source_(&source), run_(run) {}

  [[nodiscard]] const SampleLayout& layout() const override { return source_->layout(); }
  [[nodiscard]] std::unique_ptr<SampleReader> open() const override {
    return std::make_unique<AveragingReader>(source_->open(), std::ssize(layout().channels), run_);
  }

 private:
  const SampleSource* source_;
  Index run_;
};

}  // namespace

Index run_length(Index channels, Index samples) {
  return channels > kMostChannels ? std::max<Index>(1, (samples + kMostRows - 1) / kMostRows) : 1;
}

Index run_length(const SampleSource& source) {
  const Index channels = std::ssize(source.layout().channels);
  if (channels <= kMostChannels || source.layout().is_live) return 1;
  Index samples = 0;
  const std::unique_ptr<SampleReader> reader = source.open();
  double done = 0;
  while (const std::optional<PendingBlock> pending = reader->next()) {
    // The pace so far may show that it ends soon.
    const double rest = kBlockRows * (1 - done) / (pending->done - done);
    if (samples > 0 && static_cast<double>(samples) + rest < kMostRows) return 1;
    samples += pending->decode().times.size();
    done = pending->done;
  }
  return run_length(channels, samples);
}

std::shared_ptr<const SampleSource> averaged(const SampleSource& source, Index run) {
  return std::make_shared<Averaged>(source, run);
}

}  // namespace gridid::recording
