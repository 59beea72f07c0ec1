#include "io/stream/aligner.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/constants.hpp"

namespace gridid::io::c37118 {
namespace {

constexpr double kSameInstant = 1e-4;
/// No network holds a frame back for longer. A sender that steps back further has started again.
constexpr double kLongestDelay = 2;
constexpr std::size_t kMostRows = 4096;
constexpr std::size_t kMostValues = std::size_t{1} << 23U;
constexpr std::size_t kMostColumns = 32768;
constexpr std::size_t kNoColumn = kMostColumns;

}  // namespace

Flow Aligner::open_flow(const std::string& origin, bool keeps_order) {
  std::ignore = configurations_of(origin);
  return {origin, Decoder(configurations_[origin]), keeps_order};
}

Configurations& Aligner::configurations_of(const std::string& origin) {
  std::shared_ptr<KnownConfigurations>& known = configurations_[origin];
  if (!known) known = std::make_shared<KnownConfigurations>();
  return known->latest;
}

Configurations Aligner::configurations() const {
  Configurations all;
  for (const auto& [origin, own] : configurations_)
    all.insert(own->latest.begin(), own->latest.end());
  return all;
}

std::map<std::string, Configurations> Aligner::first_configurations() const {
  std::map<std::string, Configurations> first;
  for (const auto& [origin, own] : configurations_) first[origin] = own->first;
  return first;
}

void Aligner::receive(Flow& flow, std::string_view bytes, bool ended) {
  flow.decoder.append(bytes);
  while (const std::optional<Sample> sample = flow.decoder.next(ended)) add(flow, *sample);
  counts_.skipped += flow.decoder.report(troubles_);
}

void Aligner::expect_all_configured() {
  for (const auto& [origin, own] : configurations_) {
    for (const auto& [id, configuration] : own->latest)
      std::ignore = map_columns(origin, id, configuration);
  }
}

void Aligner::fix_columns(std::vector<Column> columns) {
  columns_ = std::move(columns);
  fixed_ = true;
}

Flow::Mapping Aligner::map_columns(const std::string& origin, std::uint16_t id,
                                   const std::shared_ptr<const Configuration>& configuration) {
  Flow::Mapping mapping{configuration, {}, kNoColumn};
  std::vector<bool> taken(columns_.size());  // names need not be unique
  for (const Pmu& pmu : configuration->pmus) {
    for (const PhasorFormat& phasor : pmu.phasors) {
      Column column{origin, id, pmu.station, phasor};
      std::size_t place = 0;
      while (place < taken.size() && (taken[place] || !columns_[place].is_same_as(column))) ++place;
      if (place < taken.size()) {
        taken[place] = true;
      } else if (fixed_ || columns_.size() == kMostColumns) {
        place = kNoColumn;
        troubles_.count(Trouble::added, pmu.station);
      } else {
        place = columns_.size();
        columns_.push_back(std::move(column));
      }
      // A configuration 3 that comes second adds the phase.
      if (place != kNoColumn && phasor.component != 0)
        columns_[place].phasor.component = phasor.component;
      mapping.places.push_back(place);
      mapping.sender = std::min(mapping.sender, place);
    }
  }
  if (mapping.sender != kNoColumn) senders_.try_emplace(mapping.sender);
  return mapping;
}

void Aligner::add(Flow& flow, const Sample& sample) {
  Flow::Mapping& mapping = flow.mappings[sample.id];
  if (mapping.configuration != sample.configuration)
    mapping = map_columns(flow.origin, sample.id, sample.configuration);
  if (mapping.sender == kNoColumn) return;
  ++counts_.frames;
  if (sample.is_in_leap_second) return skip(Trouble::leap_second, sample);
  Sender& sender = senders_[mapping.sender];
  const int rate = sample.configuration->rate;
  sender.step = flow.keeps_order || rate == 0 ? 0 : rate > 0 ? 1.0 / rate : -rate;
  const bool is_first = !std::exchange(mapping.has_sent, true);
  if (sample.time < sender.latest - (is_first ? 0 : kLongestDelay)) sender.latest = released_ = -1;
  sender.latest = std::max(sender.latest, sample.time);
  if (sample.time < released_ + kSameInstant) return skip(Trouble::late, sample);
  put(mapping, sample);
}

void Aligner::put(const Flow::Mapping& mapping, const Sample& sample) {
  auto row = std::ranges::lower_bound(rows_, sample.time - kSameInstant, {}, &Row::time);
  if (row == rows_.end() || row->time > sample.time + kSameInstant)
    row = rows_.insert(row, {sample.time, {}, Clock::now()});
  row->values.resize(columns_.size(), {base::kNan, base::kNan});
  const bool is_again = std::ranges::count(row->senders, mapping.sender) > 0;
  bool differs = false;
  for (std::size_t k = 0; k < mapping.places.size(); ++k) {
    if (mapping.places[k] == kNoColumn) continue;
    std::complex<double>& value = row->values[mapping.places[k]];
    if (std::isnan(value.real()))
      value = sample.phasors[k];
    else
      differs = differs || std::abs(value - sample.phasors[k]) > 0;
  }
  if (is_again) return skip(differs ? Trouble::contradicted : Trouble::repeated, sample);
  row->senders.push_back(mapping.sender);
  for (std::size_t k = 0; k < sample.troubles.size(); ++k)
    troubles_.count(sample.troubles[k], sample.configuration->pmus[k].station);
}

void Aligner::skip(Trouble trouble, const Sample& sample) {
  ++counts_.skipped;
  troubles_.count(trouble, sample.configuration->pmus.front().station);
}

std::optional<Aligner::Row> Aligner::pop(Clock::time_point overdue) {
  if (rows_.empty()) return std::nullopt;
  const bool is_full = rows_.size() >= kMostRows || rows_.size() * columns_.size() >= kMostValues;
  if (rows_.front().arrival > overdue && !is_full) return std::nullopt;
  Row row = std::move(rows_.front());
  rows_.pop_front();
  // Rows from before a new start must not make those after it late.
  const auto has_reached = [&](const auto& sender) {
    return sender.second.latest > row.time - kSameInstant;
  };
  if (std::ranges::any_of(senders_, has_reached)) released_ = row.time;
  return row;
}

std::optional<Aligner::Row> Aligner::pop_complete(Clock::time_point overdue) {
  if (rows_.empty()) return std::nullopt;
  const Row& row = rows_.front();
  const bool is_complete = std::ranges::all_of(senders_, [&](const auto& entry) {
    const Sender& sender = entry.second;
    if (sender.step == 0) return sender.latest > row.time - kSameInstant;
    return std::ranges::count(row.senders, entry.first) > 0 &&
           row.time - released_ < 1.5 * sender.step;
  });
  return pop(is_complete ? Clock::time_point::max() : overdue);
}

bool Aligner::is_far_ahead(const std::string& origin) const {
  return rows_.size() > kMostRows / 4 &&
         std::ranges::any_of(senders_,
                             [&](const auto& sender) {
                               return columns_[sender.first].origin == origin &&
                                      sender.second.latest >= rows_[kMostRows / 4].time;
                             }) &&
         std::ranges::any_of(
             senders_, [&](const auto& sender) { return columns_[sender.first].origin != origin; });
}

}  // namespace gridid::io::c37118
