#include "io/meters/meter_table.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <map>
#include <set>
#include <unordered_map>
#include <utility>

#include "base/constants.hpp"
#include "base/median.hpp"
#include "base/names.hpp"
#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/tables/column_words.hpp"
#include "io/tables/csv_dialect.hpp"
#include "io/tables/table.hpp"
#include "io/tables/time_columns.hpp"
#include "io/text/calendar.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/encoding.hpp"
#include "io/text/units.hpp"

namespace gridid::io {
namespace {

constexpr std::string_view kMeterWords =
    "meter|meter id|meterid|meter name|meter number|meter no|meter serial|serial|serial "
    "number|busname|bus name|bus|nmi|mpan|esiid|"
    "service point|service point id|usage point|customer|customer id|zähler|zaehler|device|device "
    "id|id|name";
constexpr std::string_view kPhaseWords = "phase|phases|terminal|phase id|ph";
constexpr std::string_view kQuantityWords =
    "quantity|measurement|obis|obis code|channel|register|variable|signal|type|uom|unit";

/// What each column of a table is for.
struct Layout {
  explicit Layout(const CsvDialect& dialect)
      : time(find_time_columns(dialect).front()),
        meter(dialect.column(kMeterWords)),
        phase(dialect.column(kPhaseWords)) {
    const std::optional<std::size_t> value = dialect.column(kValueWords);
    if (value) quantity = dialect.column(kQuantityWords);
    if (quantity) {
      unit = dialect.column("unit|uom");
      values.emplace_back(*value, MeterColumn());
      return;
    }
    const std::vector<std::size_t> times = time.all();
    for (std::size_t k = 0; k < dialect.names().size(); ++k) {
      if (std::ranges::count(times, k) > 0 || k == meter || k == phase) continue;
      std::string name = dialect.names()[k];
      if (split_unit(name).unit.empty()) name += ' ' + dialect.samples()[k].unit;
      const std::optional<MeterColumn> column = meter_column_named(name);
      if (column && dialect.samples()[k].fault.empty() && (!meter || column->meter.empty())) {
        values.emplace_back(k, *column);
      } else if (!dialect.names()[k].empty()) {
        unused.push_back(dialect.names()[k]);
      }
    }
  }

  [[nodiscard]] std::string quantity_in(const Cells& cells) const {
    return unit && unit != quantity ? fmt::format("{} {}", cells[*quantity], cells[*unit])
                                    : std::string(cells[*quantity]);
  }

  TimeColumns time;
  std::optional<std::size_t> meter;
  std::optional<std::size_t> phase;
  std::optional<std::size_t> quantity;
  std::optional<std::size_t> unit;
  std::vector<std::pair<std::size_t, MeterColumn>> values;
  std::vector<std::string> unused;
};

double usual_step(const std::vector<double>& times) {
  std::vector<double> steps;
  for (std::size_t k = 1; k < times.size(); ++k) {
    if (const double step = std::abs(times[k] - times[k - 1]); step > 0) steps.push_back(step);
  }
  return steps.empty() ? 0 : base::median(steps);
}

class TableReader {
 public:
  TableReader(const CsvDialect& dialect, const ReadOptions& options, std::string meter)
      : dialect_(dialect),
        layout_(dialect),
        options_(options),
        meter_(std::move(meter)),
        time_columns_(layout_.time.all()) {
    if (layout_.time.parts.empty())
      throw InputError(dialect.file() +
                       ": the meters' readings have no times. Add a column named time");
    if (!layout_.unused.empty())
      remarks_["columns that were not used"].insert(layout_.unused.begin(), layout_.unused.end());
  }

  void take(std::string_view line, std::size_t number) {
    const Cells cells = dialect_.all_cells(line, number);
    Rows& rows = rows_for(cells);
    rows.stamps.push_back(stamp_in(cells, number));
    for (Column& column : rows.columns) {
      const std::string_view cell = cells[column.place];
      std::optional<double> value = dialect_.format().number_in(cell);
      if (const auto with_unit = value ? std::nullopt : dialect_.format().value_in(cell);
          with_unit && !with_unit->is_complex &&
          with_unit->unit == dialect_.samples()[column.place].unit)
        value = with_unit->value.real();
      if (!value)
        remarks_["cells that are no numbers were taken as missing"].insert(column.meaning.meter);
      column.values.push_back(value.value_or(base::kNan));
    }
  }

  std::vector<std::string> finish(double time_offset, MeterCollector& collector) {
    Calendar calendar(dialect_.file(), options_, stamps_, layout_.time.stated);
    std::vector<base::Stamp> stamps;
    for (Rows& rows : all_rows_) {
      stamps.clear();
      for (const std::uint32_t place : rows.stamps) stamps.push_back(stamps_[place]);
      // Only in the order of time can the hour that comes twice be told.
      const bool is_newest_first = stamps.front().value > stamps.back().value;
      if (is_newest_first) std::ranges::reverse(stamps);
      std::vector<double> times = calendar.instants(stamps);
      if (is_newest_first) std::ranges::reverse(times);
      const double later = time_offset + (stamps_starts() ? usual_step(times) : 0);
      for (double& time : times) time += later;
      for (Column& column : rows.columns)
        collector.add(column.meaning, false, {times, std::move(column.values)});
    }
    std::vector<std::string> notices = dialect_.header().notices;
    std::ranges::copy(calendar.notices(), std::back_inserter(notices));
    if (has_guessed_) notices.push_back(code_page_notice(dialect_.file()));
    for (const auto& [text, names] : remarks_)
      notices.push_back(fmt::format("{}: {}", text, base::name_some({names.begin(), names.end()})));
    return notices;
  }

 private:
  struct Column {
    std::size_t place;
    MeterColumn meaning;
    std::vector<double> values{};
  };

  /// Those with the same meter, phase and quantity.
  struct Rows {
    std::vector<std::uint32_t> stamps;
    std::vector<Column> columns;
  };

  /// Whether the name of a column of times says that they begin their intervals.
  [[nodiscard]] bool stamps_starts() const {
    return std::ranges::any_of(time_columns_, [&](std::size_t column) {
      const std::string name = base::ascii_lowercase(dialect_.names()[column]);
      return name.find("start") != std::string::npos || name.find("begin") != std::string::npos;
    });
  }

  /// Each time comes once for every meter, and is parsed only the first.
  std::uint32_t stamp_in(const Cells& cells, std::size_t number) {
    key_.clear();
    for (const std::size_t column : time_columns_) key_.append(cells[column]).push_back('\n');
    const auto [known, is_new] =
        stamp_places_.try_emplace(key_, static_cast<std::uint32_t>(stamps_.size()));
    if (is_new) stamps_.push_back(layout_.time.read(dialect_, cells, number));
    return known->second;
  }

  Rows& rows_for(const Cells& cells) {
    key_.clear();
    for (const std::optional<std::size_t>& column :
         {layout_.meter, layout_.phase, layout_.quantity, layout_.unit}) {
      if (column) key_.append(cells[*column]).push_back('\n');
    }
    const auto [known, is_new] = row_places_.try_emplace(key_, all_rows_.size());
    if (is_new) all_rows_.push_back({{}, columns_for(cells)});
    return all_rows_[known->second];
  }

  std::vector<Column> columns_for(const Cells& cells) {
    const auto text_at = [&](std::size_t column) {
      has_guessed_ = has_guessed_ || (options_.encoding.empty() && !is_utf8(cells[column]));
      return as_utf8(csv_text(cells[column]), dialect_.file(), options_.encoding);
    };
    std::vector<Column> columns;
    for (const auto& [place, named] : layout_.values) {
      const std::string name =
          layout_.quantity ? layout_.quantity_in(cells) : dialect_.names()[place];
      std::optional<MeterColumn> column = layout_.quantity ? meter_column_named(name) : named;
      if (!column || (layout_.meter && !column->meter.empty())) {
        remarks_["quantities that were not used"].insert(quotable(name));
        continue;
      }
      if (column->meter.empty()) column->meter = layout_.meter ? text_at(*layout_.meter) : meter_;
      if (column->meter.empty()) {
        remarks_["rows that name no meter were left out"].insert(dialect_.file());
        continue;
      }
      if (layout_.phase && column->terminal.empty()) column->terminal = text_at(*layout_.phase);
      if (column->scale == 0) take_given_unit(*column, name);
      columns.push_back({place, std::move(*column)});
    }
    return columns;
  }

  void take_given_unit(MeterColumn& column, const std::string& name) const {
    const std::optional<MeterColumn> given = meter_column_named(options_.power_unit);
    if (!given)
      throw InputError(fmt::format("{}: '{}' states no unit. Give --power-unit W, kW, Wh or kWh",
                                   dialect_.file(), quotable(name)));
    column.scale = given->scale;
    column.is_energy = given->is_energy;
  }

  const CsvDialect& dialect_;
  Layout layout_;
  const ReadOptions& options_;
  std::string meter_;
  std::vector<std::size_t> time_columns_;
  bool has_guessed_ = false;  ///< the code page of a name
  std::string key_;
  std::unordered_map<std::string, std::uint32_t> stamp_places_;
  std::vector<base::Stamp> stamps_;
  std::unordered_map<std::string, std::size_t> row_places_;
  std::vector<Rows> all_rows_;
  std::map<std::string, std::set<std::string>> remarks_;
};

}  // namespace

bool is_meter_table(const InputFile& file, const ReadOptions& options) {
  LineReader reader(file);
  const CsvDialect dialect(reader, file.name, options);
  const Layout layout(dialect);
  std::set<Reading> readings;
  bool has_phasor = std::ranges::any_of(dialect.names(), names_phasor_part) ||
                    std::ranges::any_of(dialect.samples(), &ColumnSample::is_complex);
  if (layout.quantity) {
    // Such a table may begin with all of one quantity.
    constexpr std::size_t kRows = 20000;
    std::set<std::string> names;
    LineReader(file).read(kRows).each([&](std::string_view line, std::size_t number) {
      if (dialect.is_row(line, number))
        names.insert(layout.quantity_in(dialect.first_cells(line, dialect.names().size())));
    });
    for (const std::string& name : names) {
      has_phasor = has_phasor || names_phasor_part(name);
      if (const auto column = meter_column_named(name)) readings.insert(column->reading);
    }
  } else {
    for (const auto& [place, column] : layout.values) readings.insert(column.reading);
  }
  return !has_phasor && readings.contains(Reading::voltage) &&
         (readings.contains(Reading::active) || readings.contains(Reading::power_factor));
}

std::vector<std::string> read_meter_table(const InputFile& file, const ReadOptions& options,
                                          const std::string& meter, double time_offset,
                                          MeterCollector& collector) {
  LineReader reader(file);
  const CsvDialect dialect(reader, file.name, options);
  TableReader table(dialect, options, meter);
  const bool is_whole = dialect.each_row(
      file, [&](std::string_view line, std::size_t number) { table.take(line, number); });
  std::vector<std::string> notices = table.finish(time_offset, collector);
  if (!is_whole) notices.push_back(cut_short_notice(file.name));
  return notices;
}

}  // namespace gridid::io
