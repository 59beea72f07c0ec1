#include <fmt/format.h>

#include <cmath>
#include <system_error>
#include <utility>

#include "base/names.hpp"
#include "gridid/error.hpp"
#include "gridid/stream.hpp"
#include "io/recordings/csv_writer.hpp"
#include "io/recordings/read_file.hpp"
#include "io/recordings/recording_writer.hpp"
#include "io/stream/notices.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/staged_folder.hpp"

namespace gridid::io {
namespace {

namespace fs = std::filesystem;

/// Counts what is written, and tells when that is enough.
class Limit {
 public:
  Limit(const ConvertOptions& options, std::string name)
      : options_(options), name_(std::move(name)) {}

  [[nodiscard]] bool admits(double time) {
    constexpr double kStampRounding = 1e-6;
    if (count_ == 0) first_ = time;
    if (options_.duration && std::isnan(time)) {
      throw InputError(name_ + ": a sample has no time. Limit the number of samples instead");
    }
    is_over_ =
        is_reached() || (options_.duration && time - first_ >= *options_.duration - kStampRounding);
    if (!is_over_) ++count_;
    return !is_over_;
  }
  [[nodiscard]] bool is_reached() const { return is_over_ || count_ == options_.samples; }
  [[nodiscard]] std::size_t count() const { return count_; }

 private:
  const ConvertOptions& options_;
  std::string name_;
  std::size_t count_ = 0;
  double first_ = 0;
  bool is_over_ = false;
};

/// `next` gives blocks of phasors or of real signals.
template <class Next, class Write>
std::size_t copy_rows(Next next, Write write, const recording::SampleLayout& layout,
                      const ConvertOptions& options) {
  Limit limit(options, layout.name);
  while (!limit.is_reached()) {
    const auto pending = next();
    if (c37118::stopped(options.stream) && !layout.is_live) {
      throw OutputError(layout.name + ": interrupted, so nothing was written");
    }
    if (!pending) break;
    const auto block = pending->decode();
    for (Eigen::Index t = 0; t < block.values.rows() && limit.admits(block.times(t)); ++t) {
      write(block.times(t), block.values.row(t));
    }
  }
  if (limit.count() == 0)
    throw InputError(layout.name + ": no sample came, so nothing was written");
  for (const std::string& notice : layout.notices) c37118::notify(options.stream, notice, {});
  return limit.count();
}

std::size_t copy_signals(const Signals& signals, const fs::path& path,
                         const ConvertOptions& options) {
  std::vector<std::size_t> columns;
  std::vector<std::string> names;
  std::vector<std::string> words;
  for (std::size_t k = 0; k < signals.list.size(); ++k) {
    const Signal& signal = signals.list[k];
    (signal.fault.empty() ? names : words).push_back(signal.name);
    if (signal.fault.empty()) columns.push_back(k);
  }
  if (columns.empty()) {
    throw InputError(words.empty()
                         ? signals.file + ": it has nothing but times. Export some signals"
                         : signals.list.front().fault);
  }
  recording::SampleLayout layout{.name = signals.file,
                                 .nodes = {},
                                 .channels = {},
                                 .notices = signals.notices,
                                 .is_live = signals.is_live};
  if (!words.empty())
    layout.notices.push_back("left out, as they are not one number at each time: " + listed(words));
  CsvWriter writer(path, names);
  const auto write = [&](double time, const Eigen::RowVectorXd& values) {
    writer.write(time, values);
  };
  const std::size_t count = copy_rows(signals.open(columns), write, layout, options);
  writer.finish();
  return count;
}

std::size_t copy_phasors(const std::string& data, const fs::path& path,
                         const ConvertOptions& options) {
  const Recording recording = open_recording(data, options.stream, options.reading);
  recording::SampleLayout layout = recording.source().layout();
  const Eigen::Index known = std::ssize(layout.channels);
  // An unknown current has columns that stay empty.
  for (std::size_t node = 0; node < layout.nodes.size(); ++node) {
    if (std::ranges::count(layout.unmetered, layout.nodes[node].bus) > 0)
      layout.channels.push_back({Quantity::injection, node, ""});
  }
  Eigen::RowVectorXcd row =
      Eigen::RowVectorXcd::Constant(std::ssize(layout.channels), std::nan(""));
  const auto writer = open_csv_writer(path, layout);
  const auto reader = recording.source().open();
  const auto write = [&](double time, const Eigen::RowVectorXcd& phasors) {
    row.head(known) = phasors;
    writer->write(time, row);
  };
  const std::size_t count = copy_rows([&] { return reader->next(); }, write, layout, options);
  writer->finish();
  return count;
}

}  // namespace

}  // namespace gridid::io

namespace gridid {

std::size_t convert(const std::string& data, const std::filesystem::path& out,
                    const ConvertOptions& options) {
  std::error_code ignored;
  if (std::filesystem::equivalent(data, out, ignored)) {
    throw OutputError(out.string() + ": is the input. Choose another name");
  }
  std::size_t count = 0;
  io::write_whole_file(out, [&](const std::filesystem::path& draft) {
    const std::optional<io::Signals> signals =
        options.all_channels ? io::read_signals(data, options.reading, options.stream)
                             : std::nullopt;
    count = signals ? io::copy_signals(*signals, draft, options)
                    : io::copy_phasors(data, draft, options);
  });
  return count;
}

}  // namespace gridid
