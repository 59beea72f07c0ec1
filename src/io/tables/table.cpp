#include "io/tables/table.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "base/text.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/units.hpp"

namespace gridid::io {

Table::Table(LineReader& reader, InputFile input, ReadOptions given)
    : file(std::move(input)),
      options(std::move(given)),
      dialect(reader, file.name, options),
      clocks(find_time_columns(dialect)) {
  std::vector<bool> is_time(dialect.names().size());
  for (const TimeColumns& clock : clocks) {
    for (const std::size_t column : clock.all()) is_time[column] = true;
  }
  for (std::size_t k = 0; k < is_time.size(); ++k) {
    if (!is_time[k] && !(dialect.names()[k].empty() && dialect.samples()[k].first.empty()))
      others.push_back(k);
  }
  flags = find_quality_flags(dialect, others);
  for (const QualityFlag& flag : flags) std::erase(others, flag.column);
}

Signal Table::signal_of(std::size_t column) const {
  const ColumnSample& sample = dialect.samples()[column];
  std::string name = dialect.names()[column];
  if (name.empty()) name = fmt::format("column {}", column + 1);
  if (split_unit(name).unit != sample.unit) name += fmt::format(" [{}]", name_in(sample.unit));
  Signal signal{.name = std::move(name), .column = column + 1, .fault = sample.fault};
  take_tags(signal);
  return signal;
}

std::string Table::name_in(std::string_view cell) const {
  return as_utf8(csv_text(cell), file.name, options.encoding);
}

void take_tags(Signal& signal) {
  const std::size_t open = signal.label.find('{');
  const std::size_t close = signal.label.find('}', open);
  if (close == std::string::npos) return;
  const std::string tags = signal.label.substr(open + 1, close - open - 1);
  if (tags.find_first_of("=:") == std::string::npos) return;
  signal.label = base::trim_blanks(signal.label.erase(open, close + 1 - open));
  for (const std::string_view tag : split_cells(tags, ',')) {
    std::string value(base::trim_blanks(tag.substr(tag.find_first_of("=:") + 1)));
    std::erase(value, '"');
    if (!tag.starts_with('_')) signal.station += (signal.station.empty() ? "" : ".") + value;
  }
}

std::string cut_short_notice(const std::string& file) {
  return file + " has no line end after its last number, which may be cut short";
}

}  // namespace gridid::io
