#include "recording/device_join.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <utility>

#include "base/matrix.hpp"
#include "base/timestamp.hpp"
#include "gridid/error.hpp"

namespace gridid::recording {
namespace {

constexpr double kNever = std::numeric_limits<double>::infinity();

/// Walks through a device's samples, part after part.
class Cursor {
 public:
  explicit Cursor(const JoinedDevice& device) : device_(&device) {}

  /// Of the next sample, which it may have to wait for. Infinite at the end.
  [[nodiscard]] double time() {
    while (row_ == block_.times.size()) {
      if (!reader_ && part_ == device_->parts.size()) return kNever;
      if (!reader_) reader_ = device_->parts[part_++].source->open();
      const std::optional<PendingBlock> pending = reader_->next();
      block_ = pending ? pending->decode() : SampleBlock{};
      row_ = 0;
      if (!pending) reader_.reset();
    }
    if (std::isnan(block_.times(row_))) {
      throw InputError(part().source->layout().name +
                       ": a sample has no time that can be read, so it cannot be joined. Write "
                       "times like 2026-01-31T18:00:00Z.");
    }
    return block_.times(row_) + device_->time_offset;
  }
  [[nodiscard]] double last_time() const { return last_time_; }
  [[nodiscard]] bool has_more_at_hand() const { return row_ < block_.times.size(); }

  void add_to(Eigen::RowVectorXcd& sums, Eigen::ArrayXi& terms) const {
    for (const Wire& wire : part().wires) {
      sums(wire.to) += wire.factor * block_.values(row_, wire.from);
      ++terms(wire.to);
    }
  }
  void advance() {
    last_time_ = std::max(last_time_, time());
    ++row_;
  }

 private:
  [[nodiscard]] const DevicePart& part() const { return device_->parts[part_ - 1]; }

  const JoinedDevice* device_;
  std::size_t part_ = 0;
  std::unique_ptr<SampleReader> reader_;
  SampleBlock block_;
  Index row_ = 0;
  double last_time_ = -kNever;
};

struct Plan {
  SampleLayout layout;
  std::vector<int> terms;
  std::vector<JoinedDevice> devices;
  std::vector<double> steps{};
  double tolerance = 0;
  std::size_t rows = 0;
};

class JoinReader final : public SampleReader {
 public:
  explicit JoinReader(const Plan& plan)
      : plan_(plan), cursors_(plan.devices.begin(), plan.devices.end()) {}

  std::optional<PendingBlock> next() override {
    SampleBlock block{Eigen::VectorXd(kBlockRows),
                      Eigen::MatrixXcd(kBlockRows, std::ssize(plan_.terms))};
    Index rows = 0;
    while (rows < kBlockRows &&
           !(plan_.layout.is_live && rows > 0 && !cursors_.front().has_more_at_hand())) {
      double now = kNever;
      for (Cursor& cursor : cursors_) now = std::min(now, cursor.time());
      if (now == kNever) break;
      if (take(now, block, rows)) ++rows;
    }
    if (rows == 0) return std::nullopt;
    kept += rows;
    block.times.conservativeResize(rows);
    block.values.conservativeResize(rows, Eigen::NoChange);
    return PendingBlock{
        [block = std::move(block)] { return block; },
        static_cast<double>(kept) / static_cast<double>(std::max(kept, plan_.rows))};
  }

  std::size_t kept = 0;
  std::size_t alone = 0;
  std::size_t between = 0;
  std::size_t repeated = 0;

 private:
  /// Moves past an instant. Returns whether it made a row of it.
  bool take(double now, SampleBlock& block, Index row) {
    Eigen::RowVectorXcd sums = Eigen::RowVectorXcd::Zero(block.values.cols());
    Eigen::ArrayXi terms = Eigen::ArrayXi::Zero(sums.size());
    std::size_t present = 0;
    double slowest_present = 0;
    double slowest_passed = 0;
    for (std::size_t k = 0; k < cursors_.size(); ++k) {
      Cursor& cursor = cursors_[k];
      const double step = plan_.steps[k];
      if (cursor.time() > now + plan_.tolerance) {
        if (cursor.time() - cursor.last_time() < 1.5 * step)
          slowest_passed = std::max(slowest_passed, step);
        continue;
      }
      if (!plan_.layout.is_live && cursor.time() <= cursor.last_time() + plan_.tolerance) {
        cursor.advance();
        ++repeated;
        return false;
      }
    }
    for (std::size_t k = 0; k < cursors_.size(); ++k) {
      if (cursors_[k].time() > now + plan_.tolerance) continue;
      if (present++ == 0) block.times(row) = cursors_[k].time();
      slowest_present = std::max(slowest_present, plan_.steps[k]);
      cursors_[k].add_to(sums, terms);
      cursors_[k].advance();
    }
    const bool is_between = slowest_passed > 1.1 * slowest_present;
    if (is_between || (present == 1 && cursors_.size() > 1)) {
      ++(is_between ? between : alone);
      return false;
    }
    const std::complex<double> missing(std::nan(""), std::nan(""));
    for (Index k = 0; k < sums.size(); ++k)
      block.values(row, k) = terms(k) == plan_.terms[k] ? sums(k) : missing;
    return true;
  }

  const Plan& plan_;
  std::vector<Cursor> cursors_;
};

class JoinSource final : public SampleSource {
 public:
  explicit JoinSource(Plan plan) : plan_(std::move(plan)) {
    plan_.steps.assign(plan_.devices.size(), 0);
    if (plan_.layout.is_live) return;
    std::string spans;
    double fastest = kNever;
    for (std::size_t k = 0; k < plan_.devices.size(); ++k) {
      const double start = put_in_order(plan_.devices[k], plan_.steps[k]);
      if (plan_.steps[k] > 0) fastest = std::min(fastest, plan_.steps[k]);
      if (k < 3)
        spans +=
            fmt::format("; {} starts at {}", plan_.devices[k].name, base::format_timestamp(start));
    }
    plan_.tolerance = fastest < kNever ? kJitter * fastest : 0;
    JoinReader reader(plan_);
    while (reader.next()) {
    }
    if (reader.kept == 0) {
      throw InputError(
          fmt::format("{}: its devices have no instant in common{}. Check their clocks, or give a "
                      "time_zone or time_offset",
                      plan_.layout.name, spans));
    }
    plan_.rows = reader.kept;
    const auto tell = [&](std::size_t count, std::string_view what) {
      if (count > 0)
        plan_.layout.notices.push_back(fmt::format("{} samples were skipped, as {}", count, what));
    };
    tell(reader.alone, "only one device covers their time");
    tell(reader.between, "they lie between those of a slower device");
    tell(reader.repeated, "their device already had one of that time or later");
  }

  [[nodiscard]] const SampleLayout& layout() const override { return plan_.layout; }
  [[nodiscard]] std::unique_ptr<SampleReader> open() const override {
    return std::make_unique<JoinReader>(plan_);
  }

 private:
  /// Returns the device's first time.
  static double put_in_order(JoinedDevice& device, double& step) {
    std::multimap<double, DevicePart> by_start;
    for (DevicePart& part : device.parts) {
      const auto reader = part.source->open();
      const std::optional<PendingBlock> first = reader->next();
      const Eigen::VectorXd times = first ? first->decode().times : Eigen::VectorXd();
      if (times.size() == 0) continue;
      if (step == 0 && !times.hasNaN()) step = usual_step({times.begin(), times.end()});
      by_start.emplace(std::isnan(times(0)) ? 0 : times(0), part);
    }
    device.parts.clear();
    for (auto& [start, part] : by_start) device.parts.push_back(std::move(part));
    return by_start.empty() ? 0 : by_start.begin()->first + device.time_offset;
  }

  Plan plan_;
};

}  // namespace

double usual_step(std::vector<double> times) {
  std::ranges::sort(times);
  std::vector<double> steps;
  for (std::size_t k = 1; k < times.size(); ++k) {
    if (times[k] > times[k - 1]) steps.push_back(times[k] - times[k - 1]);
  }
  if (steps.empty()) return 0;
  std::ranges::nth_element(steps, steps.begin() + std::ssize(steps) / 2);
  return steps[steps.size() / 2];
}

std::shared_ptr<const SampleSource> join_devices(SampleLayout layout, std::vector<int> terms,
                                                 std::vector<JoinedDevice> devices) {
  return std::make_shared<JoinSource>(
      Plan{std::move(layout), std::move(terms), std::move(devices)});
}

}  // namespace gridid::recording
