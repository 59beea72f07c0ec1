#include "screen/meter_screen.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <tuple>
#include <utility>

#include "base/constants.hpp"
#include "base/median.hpp"
#include "base/names.hpp"
#include "base/text.hpp"
#include "gridid/error.hpp"

namespace gridid::screen {
namespace {

using Eigen::ArrayXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using recording::MeterSignals;

/// With fewer readings, chance decides a phase.
constexpr Index kFewestReadings = 48;

/// Straight lines through the gaps, and level ones beyond the ends. With no value at all, 0.
VectorXd interpolated(VectorXd values) {
  Index last = -1;
  for (Index t = 0; t < values.size(); ++t) {
    if (!std::isfinite(values(t))) continue;
    for (Index k = last + 1; k < t; ++k)
      values(k) = last < 0
                      ? values(t)
                      : std::lerp(values(last), values(t), double(k - last) / double(t - last));
    last = t;
  }
  values.tail(values.size() - last - 1).setConstant(last < 0 ? 0 : values(last));
  return values;
}

double correlation(const VectorXd& a, const VectorXd& b) {
  const double lengths = a.norm() * b.norm();
  return lengths > 0 ? a.dot(b) / lengths : 0;
}

/// Later by so many rows. What comes in at one end repeats that end.
template <class Column>
void delay(Column column, Index rows) {
  const auto before = column.eval();
  for (Index t = 0; t < column.size(); ++t)
    column(t) = before(std::clamp<Index>(t - rows, 0, column.size() - 1));
}

void require_shapes(const MeterReadings& readings) {
  for (const MatrixXd* values : {&readings.volts, &readings.watts, &readings.vars}) {
    if (values->rows() != readings.times.size() || values->cols() != std::ssize(readings.terminals))
      throw InputError(
          "volts, watts and vars must each have a row for each time and a column for each "
          "terminal");
  }
  if (!readings.times.allFinite() ||
      std::ranges::adjacent_find(readings.times, std::greater_equal{}) != readings.times.end())
    throw InputError("the times must be finite and ascending");
}

class MeterScreen {
 public:
  MeterScreen(const MeterReadings& readings, const MeterChoice& choice) {
    const auto place_of = [&](double time) {
      return std::ranges::lower_bound(readings.times, time) - readings.times.begin();
    };
    const Index first = place_of(choice.from.value_or(-base::kInfinite));
    const Index count = std::max<Index>(place_of(choice.to.value_or(base::kInfinite)) - first, 0);
    if (count < kFewestReadings) {
      throw TooFewSamplesError(
          fmt::format("too few readings: there are {} intervals, and at least {} are needed; "
                      "export a longer time, best some weeks",
                      count, kFewestReadings),
          kFewestReadings);
    }
    const Index size = std::ssize(readings.terminals);
    signals_ = {{},
                readings.times.segment(first, count),
                MatrixXd(count, size),
                Matrix(count, size),
                {},
                true,
                readings.notices};
    signals_.is_filled.resize(count, size);
    std::vector<Index> order(size);
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, {}, [&](Index k) {
      const MeterTerminal& one = readings.terminals[k];
      return std::tie(one.meter, one.is_phasor, one.label);
    });
    for (const Index k : order) {
      take(readings.terminals[k], readings.volts.col(k).segment(first, count),
           readings.watts.col(k).segment(first, count), readings.vars.col(k).segment(first, count));
    }
  }

  MeterSignals run(const std::optional<std::string>& head) && {
    drop_faulty();
    set_clocks();
    drop_faulty();
    find_head(head);
    assume_reactive_power();
    for (const auto& [text, names] : remarks_)
      signals_.notices.push_back(fmt::format("{}: {}", text, base::name_some(names)));
    return std::move(signals_);
  }

 private:
  void remark(Index k, const std::string& text) {
    const recording::Terminal& one = signals_.terminals[k];
    std::vector<std::string>& names = remarks_[text];
    if (names.empty() || names.back() != one.meter) names.push_back(one.meter);
  }

  void leave_out(Index k, std::string_view reason) {
    remark(k, fmt::format("left out, as {}", reason));
    is_faulty_[k] = true;
  }

  void take(const MeterTerminal& terminal, const ArrayXd& volts, const ArrayXd& watts,
            const ArrayXd& vars) {
    // Beyond this share of its usual voltage, a reading is of an outage or a fault.
    constexpr double kWidestSwing = 0.2;
    constexpr Index kSparsest = 5;
    const Index k = std::ssize(signals_.terminals);
    signals_.terminals.push_back({terminal.meter, terminal.label, terminal.is_phasor});
    is_faulty_.push_back(false);
    std::vector<double> known;
    std::ranges::copy_if(volts, std::back_inserter(known),
                         [](double x) { return x > 0 && std::isfinite(x); });
    const double usual = known.empty() ? 1 : base::median(known);
    const bool has_power = watts.isFinite().any();
    const Mask is_read = (volts / usual - 1).abs() < kWidestSwing &&
                         (watts.isFinite() || Mask::Constant(volts.size(), !has_power));
    signals_.is_filled.col(k) = !is_read;
    signals_.volts.col(k) = interpolated(is_read.select(volts, base::kNan));
    signals_.powers.col(k).real() = interpolated(watts);
    signals_.powers.col(k).imag() = interpolated(vars);
    if (is_read.count() < std::max(kFewestReadings, volts.size() / kSparsest)) {
      leave_out(k, "too few of their readings have both a voltage and a power");
    } else if (signals_.volts.col(k).isConstant(usual, 0)) {
      leave_out(k, "their voltage never changes");
    } else if (!has_power && !terminal.is_phasor) {
      remark(k, "only the voltage is used, as there is no power");
    }
  }

  void drop_faulty() {
    std::vector<Index> sound;
    for (Index k = 0; k < signals_.size(); ++k) {
      if (!is_faulty_[k]) sound.push_back(k);
    }
    signals_.keep(sound);
    is_faulty_.assign(sound.size(), false);
    if (signals_.devices().size() > 1) return;
    std::string text =
        "fewer than two meters can be used; export the voltage and the power of all on one feeder";
    for (const auto& [cause, names] : remarks_)
      text += fmt::format(" ({}: {})", cause, base::name_some(names));
    throw UnidentifiableError(text);
  }

  /// All voltages follow the supply at once, so the others tell the time.
  void set_clocks() {
    // An hour of the usual intervals, as when one meter keeps summer time.
    constexpr Index kFurthest = 4;
    constexpr double kClearlyBetter = 1.5;
    // In standard errors of a correlation.
    constexpr double kBeyondChance = 4;
    MatrixXd steps = recording::innovations(signals_.volts, 1);
    steps.colwise().normalize();
    const VectorXd all = steps.rowwise().sum();
    const Index rows = steps.rows() - 2 * kFurthest;
    const double by_chance = kBeyondChance / std::sqrt(static_cast<double>(rows));
    std::vector<Index> strangers;
    for (const std::vector<Index>& device : signals_.devices()) {
      const VectorXd own = steps(Eigen::all, device).rowwise().sum();
      const VectorXd others = (all - own).segment(kFurthest, rows);
      VectorXd alike(2 * kFurthest + 1);
      for (Index k = 0; k < alike.size(); ++k) alike(k) = correlation(own.segment(k, rows), others);
      Index best = 0;
      if (alike.maxCoeff(&best) < by_chance) {
        std::ranges::copy(device, std::back_inserter(strangers));
      } else if (alike(best) > kClearlyBetter * alike(kFurthest)) {
        for (const Index k : device) shift(k, kFurthest - best);
      }
    }
    // If that is most of them, the readings are only few or coarse.
    if (2 * std::ssize(strangers) > signals_.size()) return;
    for (const Index k : strangers) leave_out(k, "their voltage does not follow the feeder's");
  }

  void shift(Index k, Index rows) {
    delay(signals_.volts.col(k), rows);
    delay(signals_.powers.col(k), rows);
    delay(signals_.is_filled.col(k), rows);
    signals_.is_filled.col(k).segment(rows > 0 ? 0 : signals_.samples() + rows, std::abs(rows)) =
        true;
    remark(k, fmt::format("moved {} by {} interval{}, to where their voltage follows the others'",
                          rows > 0 ? "later" : "earlier", std::abs(rows),
                          std::abs(rows) > 1 ? "s" : ""));
  }

  /// Its power steps with that of all the others together, and by about as much or more.
  [[nodiscard]] std::optional<std::string> likeliest_head() const {
    constexpr double kLeastShare = 0.5;
    constexpr double kBeyondChance = 5;
    const MatrixXd steps = recording::innovations(signals_.powers.real(), 1);
    const VectorXd all = steps.rowwise().sum();
    std::pair<double, std::optional<std::string>> best(
        kBeyondChance / std::sqrt(static_cast<double>(all.size())), std::nullopt);
    for (const std::vector<Index>& device : signals_.devices()) {
      const VectorXd own = steps(Eigen::all, device).rowwise().sum();
      const VectorXd others = all - own;
      if (own.dot(others) > kLeastShare * others.squaredNorm())
        best = std::max(best, {correlation(own, others), signals_.terminals[device.front()].meter});
    }
    return best.second;
  }

  void find_head(const std::optional<std::string>& given) {
    const std::optional<std::string> name = given ? given : likeliest_head();
    for (recording::Terminal& one : signals_.terminals)
      one.is_head = name && base::ascii_lowercase(one.meter) == base::ascii_lowercase(*name);
    const std::vector<Index> heads = signals_.heads();
    if (given && heads.empty())
      throw InputError(fmt::format(
          "no meter that can be used is named '{}'; give the one at the feeder's head", *given));
    if (heads.size() > 3)
      throw InputError(fmt::format(
          "the head '{}' has more than three terminals; keep one for each phase", *name));
    if (heads.empty())
      signals_.notices.emplace_back(
          "no meter delivers the power of the others, so impedances count from where their paths "
          "part");
  }

  void assume_reactive_power() {
    // A power factor of 0.95, and one of 0.85.
    constexpr double kUsualTangent = 0.33;
    constexpr double kGreatestTangent = 0.62;
    const Eigen::VectorXcd head = signals_.powers(Eigen::all, signals_.heads()).rowwise().sum();
    const VectorXd active = recording::innovations(head.real(), 1);
    const VectorXd reactive = recording::innovations(head.imag(), 1);
    const double tangent =
        reactive.isZero(0) || active.isZero(0)
            ? kUsualTangent
            : std::clamp(active.dot(reactive) / active.squaredNorm(), 0.0, kGreatestTangent);
    Index lacking = 0;
    const std::vector<Index> customers = signals_.customers();
    for (const Index k : customers) {
      auto power = signals_.powers.col(k);
      if (!power.imag().isZero(0) || power.isZero(0)) continue;
      power.imag() = tangent * power.real().cwiseMax(0);
      ++lacking;
    }
    signals_.has_reactive =
        2 * std::ranges::count_if(customers,
                                  [&](Index k) { return signals_.shows_reactance(k); }) >=
            std::ssize(customers) &&
        2 * lacking < std::ssize(customers);
    if (lacking == 0) return;
    signals_.notices.push_back(
        fmt::format("{} terminals give no reactive power, so a power factor of {:.2f} is assumed "
                    "for what they draw",
                    lacking, 1 / std::hypot(1.0, tangent)));
  }

  MeterSignals signals_;
  std::vector<bool> is_faulty_;
  std::map<std::string, std::vector<std::string>> remarks_;
};

}  // namespace

MeterSignals screen_meters(const MeterReadings& readings, const MeterChoice& choice) {
  require_shapes(readings);
  return MeterScreen(readings, choice).run(choice.head);
}

}  // namespace gridid::screen
