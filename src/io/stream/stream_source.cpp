#include "io/stream/stream_source.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <set>
#include <utility>

#include "base/constants.hpp"
#include "gridid/error.hpp"
#include "io/stream/live_feed.hpp"
#include "io/stream/notices.hpp"
#include "io/stream/saved_feed.hpp"
#include "io/text/csv_cells.hpp"
#include "recording/sample_source.hpp"

namespace gridid::io::c37118 {
namespace {

using Clock = Aligner::Clock;
constexpr auto kLongestWait = std::chrono::milliseconds(500);

/// By origin, for the frames of a file that come before their configuration.
using Foreknown = std::map<std::string, Configurations>;

/// One reading of a stream.
class Pass {
 public:
  Pass(const std::string& data, StreamOptions options, const Foreknown& known = {})
      : name_(data),
        options_(std::move(options)),
        is_live_(is_live(data)),
        feed_(is_live_ ? open_live_feed(data, options_, aligner_) : open_saved_feed(data)) {
    if (!feed_) throw InputError(name_ + ": cannot be read again. Record it with gridid convert");
    for (const auto& [origin, own] : known) aligner_.configurations_of(origin) = own;
  }

  [[nodiscard]] Aligner& aligner() { return aligner_; }

  /// A block of them, or those that have come. None at the end.
  [[nodiscard]] std::vector<Aligner::Row> next_rows() {
    std::vector<Aligner::Row> rows;
    while (std::ssize(rows) < recording::kBlockRows) {
      if (std::optional<Aligner::Row> row = pop()) {
        rows.push_back(std::move(*row));
      } else if (!feed_ || (is_live_ && !rows.empty())) {
        break;
      } else if (stopped(options_) || !feed_->pump(aligner_)) {
        feed_.reset();
        notify(options_, name_ + ": ended", aligner_.counts());
      }
      for (const std::string& notice : aligner_.troubles().take_news()) {
        if (is_live_) notify(options_, notice, {});
      }
    }
    return rows;
  }

 private:
  /// In a file, a row waits for as many others as there is room for.
  std::optional<Aligner::Row> pop() {
    if (!feed_) return aligner_.pop(Clock::time_point::max());
    return is_live_ ? aligner_.pop_complete(Clock::now() - kLongestWait)
                    : aligner_.pop(Clock::time_point::min());
  }

  std::string name_;
  StreamOptions options_;
  bool is_live_;
  Aligner aligner_;
  std::unique_ptr<Feed> feed_;
};

SignalReader read_pass(std::shared_ptr<Pass> pass, std::vector<std::size_t> signals) {
  return [pass = std::move(pass), signals = std::move(signals)]() -> std::optional<PendingSignals> {
    std::vector<Aligner::Row> rows = pass->next_rows();
    if (rows.empty()) return std::nullopt;
    return PendingSignals{[rows = std::move(rows), signals] {
      SignalBlock block{Eigen::VectorXd(rows.size()), Eigen::MatrixXd(rows.size(), signals.size())};
      for (Eigen::Index t = 0; t < block.values.rows(); ++t) {
        block.times(t) = rows[t].time;
        for (Eigen::Index k = 0; k < block.values.cols(); ++k) {
          const std::size_t column = signals[k] / 2;
          const auto value = column < rows[t].values.size() ? rows[t].values[column]
                                                            : std::complex(base::kNan, base::kNan);
          block.values(t, k) = signals[k] % 2 == 0 ? value.real() : value.imag();
        }
      }
      return block;
    }};
  };
}

/// Reads a file through, since a sender or a trouble may first appear anywhere in it.
void survey(Pass& pass, Signals& signals) {
  double last = -1;
  bool has_values = false;
  signals.is_ordered = true;
  const auto is_known = [](std::complex<double> value) { return !std::isnan(value.real()); };
  for (auto rows = pass.next_rows(); !rows.empty(); rows = pass.next_rows()) {
    for (const Aligner::Row& row : rows) {
      if (row.time <= std::exchange(last, row.time)) signals.is_ordered = false;
      has_values = has_values || std::ranges::any_of(row.values, is_known);
    }
  }
  signals.notices = pass.aligner().troubles().summary();
  if (last >= 0 && !has_values && !signals.notices.empty()) {
    throw InputError(
        fmt::format("{}: none of its phasors can be used: {}. See to the device and its clock, and "
                    "record again",
                    signals.file, fmt::join(signals.notices, "; ")));
  }
  if (pass.aligner().columns().empty()) pass.aligner().expect_all_configured();
}

void list_phasors(const Aligner& aligner, Signals& signals) {
  // By the component of a configuration 3. Zero sequence is also what a device leaves there.
  constexpr std::array<const char*, 8> kPhases{"", "+", "-", "", "A", "B", "C", ""};
  for (const Column& column : aligner.columns()) {
    const std::string station = column.station.empty() ? std::to_string(column.id) : column.station;
    add_phasor(signals,
               {.name = station + '.' + column.phasor.name,
                .label = column.phasor.name,
                .station = station,
                .phase = kPhases.at(column.phasor.component),
                .quantity = column.phasor.current ? Quantity::injection : Quantity::voltage,
                .origin = column.origin});
  }
  number_repeated_names(signals);
  signals.head.resize(0, std::ssize(signals.list));
  std::vector<std::string> analogs;
  for (const auto& [id, configuration] : aligner.configurations()) {
    for (const Pmu& pmu : configuration->pmus) {
      for (const std::string& name : pmu.analogs) analogs.push_back(pmu.station + '.' + name);
    }
  }
  if (!analogs.empty())
    signals.notices.push_back("left out, as they are analog values: " + listed(analogs));
}

}  // namespace

std::optional<Signals> open_stream(const std::string& data, const StreamOptions& options) {
  Signals signals{.file = data, .is_live = is_live(data), .is_of_recorder = true};
  if (!signals.is_live && !open_saved_feed(data)) return std::nullopt;
  auto first = std::make_shared<Pass>(data, signals.is_live ? options : StreamOptions());
  if (signals.is_live)
    first->aligner().expect_all_configured();
  else
    survey(*first, signals);
  Foreknown known;
  if (!signals.is_live && first->aligner().troubles().has(Trouble::unexplained)) {
    const std::size_t explained = first->aligner().counts().frames;
    known = first->aligner().first_configurations();
    first = std::make_shared<Pass>(data, StreamOptions(), known);
    survey(*first, signals);
    if (const std::size_t more = first->aligner().counts().frames - explained; more > 0)
      signals.notices.push_back(
          fmt::format("{} frames were read by a configuration that follows them", more));
  }
  const std::vector<Column> columns = first->aligner().columns();
  if (columns.empty()) {
    throw InputError(data +
                     ": no C37.118 configuration frame names a phasor. Start the capture before "
                     "the client connects");
  }
  first->aligner().fix_columns(columns);
  list_phasors(first->aligner(), signals);
  if (!signals.is_live) first.reset();
  signals.open = [only = std::make_shared<std::shared_ptr<Pass>>(std::move(first)), data, options,
                  columns, known](std::vector<std::size_t> wanted) {
    std::shared_ptr<Pass> pass = std::move(*only);
    if (!pass && is_live(data))
      throw InputError(data + ": cannot be read again. Record it with gridid convert");
    if (!pass) {
      pass = std::make_shared<Pass>(data, options, known);
      pass->aligner().fix_columns(columns);
    }
    return read_pass(std::move(pass), std::move(wanted));
  };
  return signals;
}

}  // namespace gridid::io::c37118
