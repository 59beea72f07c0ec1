#include "io/meters/meter_series.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>
#include <utility>

#include "base/constants.hpp"
#include "base/matrix.hpp"
#include "base/median.hpp"
#include "base/names.hpp"
#include "gridid/error.hpp"

namespace gridid::io {
namespace {

using Eigen::ArrayXd;
using Measured = MeterCollector::Measured;

/// As a factor: intervals that differ by less are the same.
constexpr double kSameStep = 1.5;

/// Sorts it, and drops what is missing. Of readings at one time the last stands, as a later export
/// corrects an earlier one. Returns whether any of those differed.
bool put_in_order(MeterSeries& series) {
  std::vector<std::size_t> order(series.times.size());
  std::iota(order.begin(), order.end(), 0);
  std::erase_if(order,
                [&](std::size_t k) { return !std::isfinite(series.times[k] + series.values[k]); });
  const auto time_of = [&](std::size_t k) { return series.times[k]; };
  if (!std::ranges::is_sorted(order, {}, time_of)) std::ranges::stable_sort(order, {}, time_of);
  MeterSeries sorted;
  bool has_conflict = false;
  for (const std::size_t k : order) {
    if (!sorted.times.empty() && sorted.times.back() == series.times[k]) {
      has_conflict |= std::exchange(sorted.values.back(), series.values[k]) != series.values[k];
      continue;
    }
    sorted.times.push_back(series.times[k]);
    sorted.values.push_back(series.values[k]);
  }
  series = std::move(sorted);
  return has_conflict;
}

std::vector<double> differences(const std::vector<double>& values) {
  std::vector<double> all(values.size());
  std::adjacent_difference(values.begin(), values.end(), all.begin());
  all.erase(all.begin());
  return all;
}

/// It all but never falls, and stands far above its steps.
bool runs_on(const std::vector<double>& values) {
  constexpr double kMostFalls = 0.01;
  constexpr double kManySteps = 10;
  const std::vector<double> steps = differences(values);
  const auto count = static_cast<double>(steps.size());
  const auto falls =
      static_cast<double>(std::ranges::count_if(steps, [](double step) { return step < 0; }));
  const auto rises =
      static_cast<double>(std::ranges::count_if(steps, [](double step) { return step > 0; }));
  return falls <= kMostFalls * std::min(count, 10 * rises) && (rises == 0 || rises > kManySteps);
}

void to_mean_values(Measured& part) {
  constexpr double kHour = 3600;
  auto& [times, values] = part.series;
  if (part.column.is_energy && (part.column.is_register || runs_on(values))) {
    const bool may_fall = !runs_on(values);
    for (std::size_t k = values.size() - 1; k > 0; --k) {
      values[k] -= values[k - 1];
      // Across a gap, or where it has rolled over, the interval's own energy is lost.
      if (times[k] - times[k - 1] > kSameStep * part.step || (values[k] < 0 && !may_fall))
        values[k] = base::kNan;
    }
    values.front() = base::kNan;
  }
  const double scale = part.column.scale * (part.column.is_energy ? kHour / part.step : 1);
  for (double& value : values)
    value = part.column.is_reverse ? -std::abs(scale * value) : scale * value;
}

/// Intervals of one length, of which only those that many meters have get a row.
class Intervals {
 public:
  explicit Intervals(const std::vector<const Measured*>& voltages) {
    // A few meters that are slower do not hold back the rest.
    constexpr double kMostMeters = 0.9;
    constexpr std::size_t kOneIn = 4;
    std::vector<double> steps;
    steps.reserve(voltages.size());
    for (const Measured* part : voltages) steps.push_back(part->step);
    step_ = base::quantile(steps, kMostMeters);
    std::vector<double> offsets;
    for (const Measured* part : voltages) {
      if (kSameStep * part->step > step_)
        offsets.push_back(std::fmod(part->series.times[part->series.times.size() / 2], step_));
    }
    offset_ = base::median(offsets);
    std::map<double, std::size_t> counts;
    for (const Measured* part : voltages) {
      auto last = counts.end();
      for (const double time : part->series.times) {
        const double number = std::ceil(place_of(time) - kSlack);
        if (last != counts.end() && last->first == number) continue;
        last = counts.try_emplace(last == counts.end() ? last : std::next(last), number);
        ++last->second;
      }
    }
    for (const auto& [number, count] : counts) {
      if (kOneIn * count >= voltages.size()) numbers_.push_back(number);
    }
  }

  [[nodiscard]] double step() const { return step_; }
  [[nodiscard]] Eigen::VectorXd times() const {
    return ArrayXd::Map(numbers_.data(), std::ssize(numbers_)) * step_ + offset_;
  }

  /// Each reading counts for as much of an interval as it covers.
  [[nodiscard]] ArrayXd means_of(const Measured& part) const {
    constexpr double kLeastCover = 0.6;
    ArrayXd sums = ArrayXd::Zero(std::ssize(numbers_));
    ArrayXd covers = sums;
    Index first = 0;
    for (std::size_t k = 0; k < part.series.times.size(); ++k) {
      const double end = place_of(part.series.times[k]);
      const double begin = end - part.step / step_;
      while (first < sums.size() && numbers_[first] <= begin) ++first;
      for (Index row = first; row < sums.size() && numbers_[row] - 1 < end; ++row) {
        const double cover = std::min(end, numbers_[row]) - std::max(begin, numbers_[row] - 1);
        if (cover < kSlack * part.step / step_ || std::isnan(part.series.values[k])) continue;
        sums(row) += cover * part.series.values[k];
        covers(row) += cover;
      }
    }
    return (covers > kLeastCover).select(sums / covers, base::kNan);
  }

 private:
  /// Of an interval: by so much a stamp may be late, and mean the same.
  static constexpr double kSlack = 0.02;

  [[nodiscard]] double place_of(double time) const { return (time - offset_) / step_; }

  double step_ = 0;
  double offset_ = 0;
  std::vector<double> numbers_;
};

/// All readings of one terminal, on the grid.
class Means {
 public:
  Means(const std::vector<Measured>& parts, const Intervals& grid)
      : none_(ArrayXd::Constant(grid.times().size(), base::kNan)) {
    for (const Measured& part : parts) {
      if (part.step > kSameStep * grid.step()) continue;
      const ArrayXd own = grid.means_of(part);
      // Of several in one direction, such as a mean power and an energy, the first stands.
      ArrayXd& kept =
          all_.try_emplace({part.column.reading, part.column.is_reverse}, own).first->second;
      kept = kept.isNaN().select(own, kept);
    }
  }

  [[nodiscard]] bool has(Reading reading) const {
    return all_.contains({reading, false}) || all_.contains({reading, true});
  }

  /// Many meters leave their export blank while there is none.
  [[nodiscard]] ArrayXd of(Reading reading) const {
    const auto forward = all_.find({reading, false});
    const auto reverse = all_.find({reading, true});
    if (forward == all_.end()) return reverse == all_.end() ? none_ : reverse->second;
    return reverse == all_.end()
               ? forward->second
               : ArrayXd(forward->second + reverse->second.isNaN().select(0, reverse->second));
  }

  [[nodiscard]] ArrayXd watts() const {
    return has(Reading::active)
               ? of(Reading::active)
               : ArrayXd(of(Reading::voltage) * of(Reading::current) * of(Reading::power_factor));
  }

  /// A power factor alone is taken to be lagging.
  [[nodiscard]] ArrayXd vars() const {
    return has(Reading::reactive)
               ? of(Reading::reactive)
               : ArrayXd(watts().abs() *
                             (of(Reading::power_factor).square().inverse() - 1).max(0).sqrt() +
                         0 * of(Reading::power_factor));
  }

 private:
  ArrayXd none_;
  std::map<std::pair<Reading, bool>, ArrayXd> all_;
};

}  // namespace

void MeterCollector::add(MeterColumn column, bool is_phasor, MeterSeries series) {
  if (const auto other = rules_.names.find(column.meter); other != rules_.names.end())
    column.meter = other->second;
  if (column.reading != Reading::power_factor) {
    if (column.reading != Reading::current) column.scale *= rules_.voltage_scale;
    if (column.reading != Reading::voltage) column.scale *= rules_.current_scale;
  }
  std::vector<Measured>& parts = parts_[{column.meter, is_phasor, column.terminal}];
  const auto key_of = [](const MeterColumn& one) {
    return std::tuple(one.reading, one.scale, one.is_energy, one.is_register, one.is_reverse);
  };
  const auto same = std::ranges::find(parts, key_of(column),
                                      [&](const Measured& part) { return key_of(part.column); });
  if (same == parts.end()) return parts.push_back({column, std::move(series)});
  std::ranges::copy(series.times, std::back_inserter(same->series.times));
  std::ranges::copy(series.values, std::back_inserter(same->series.values));
}

MeterReadings MeterCollector::finish(std::string name, std::vector<std::string> notices) && {
  std::map<std::string, std::set<std::string>> remarks;
  std::vector<const Measured*> voltages;
  for (auto& [terminal, parts] : parts_) {
    for (Measured& part : parts) {
      if (put_in_order(part.series))
        remarks
            ["two readings have one time, and the later row was taken (--time-zone tells the hour "
             "that comes twice)"]
                .insert(part.column.meter);
    }
    std::erase_if(parts, [](const Measured& part) { return part.series.times.size() < 2; });
    for (Measured& part : parts) {
      part.step = base::median(differences(part.series.times));
      to_mean_values(part);
      if (part.column.reading == Reading::voltage) voltages.push_back(&part);
    }
  }
  if (voltages.empty())
    throw InputError(
        name + ": no meter has voltages at two times. Export a row for each meter and interval");
  const Intervals grid(voltages);
  MeterReadings readings{{}, grid.times(), {}, {}, {}, std::move(name), std::move(notices)};
  for (Eigen::MatrixXd* values : {&readings.volts, &readings.watts, &readings.vars})
    values->resize(readings.times.size(), std::ssize(voltages));
  std::map<std::string, std::vector<Index>> columns;
  std::map<std::string, Means> totals;
  for (auto& [terminal, parts] : parts_) {
    const auto& [meter, is_phasor, label] = terminal;
    Means means(std::exchange(parts, {}), grid);
    if (!means.has(Reading::voltage)) {
      totals.emplace(meter, std::move(means));
      continue;
    }
    const Index column = std::ssize(readings.terminals);
    readings.terminals.push_back({meter, label, is_phasor});
    readings.volts.col(column) = means.of(Reading::voltage);
    // A smart meter at the same bus already has that power.
    const bool is_repeated = is_phasor && columns.contains(meter);
    readings.watts.col(column) = means.watts() * (is_repeated ? base::kNan : 1);
    readings.vars.col(column) = means.vars() * (is_repeated ? base::kNan : 1);
    if (!is_phasor) columns[meter].push_back(column);
  }
  for (const auto& [meter, total] : totals) {
    const std::vector<Index>& own = columns[meter];
    if (own.empty())
      remarks[fmt::format("left out, as they have no voltage every {:g} s", grid.step())].insert(
          meter);
    for (const auto& [values, sum] :
         {std::pair(&readings.watts, total.watts()), {&readings.vars, total.vars()}}) {
      if (own.empty() || !sum.isFinite().any() ||
          (*values)(Eigen::all, own).array().isFinite().any())
        continue;
      (*values)(Eigen::all, own).colwise() = sum.matrix() / static_cast<double>(own.size());
      if (own.size() > 1)
        remarks["one power for several voltages was shared out evenly"].insert(meter);
    }
  }
  for (Eigen::MatrixXd* values : {&readings.volts, &readings.watts, &readings.vars})
    values->conservativeResize(Eigen::NoChange, std::ssize(readings.terminals));
  for (const auto& [text, meters] : remarks)
    readings.notices.push_back(
        fmt::format("{}: {}", text, base::name_some({meters.begin(), meters.end()})));
  return readings;
}

}  // namespace gridid::io
