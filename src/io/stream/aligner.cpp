#include "io/stream/aligner.hpp"

#include <algorithm>
#include <set>
#include <utility>

#include "base/constants.hpp"

namespace gridid::io::c37118 {
namespace {

constexpr double kSameInstant = 1e-4;
constexpr std::size_t kMostRows = 4096;
constexpr std::size_t kMostColumns = 32768;

}  // namespace

void Aligner::receive(Flow& flow, std::string_view bytes, bool ended) {
  const std::size_t skipped = flow.decoder.skipped();
  flow.decoder.append(bytes);
  while (const std::optional<Sample> sample = flow.decoder.next(ended)) {
    map_columns(flow);
    add(flow, *sample);
  }
  map_columns(flow);
  counts_.skipped += flow.decoder.skipped() - skipped;
}

void Aligner::fix_columns(std::vector<Column> columns) {
  columns_ = std::move(columns);
  fixed_ = true;
  for (const Column& column : columns_) latest_.emplace(column.origin, -1);
}

void Aligner::map_columns(Flow& flow) {
  if (!flow.decoder.configuration() || flow.mapped == flow.decoder.configuration()) return;
  flow.mapped = flow.decoder.configuration();
  flow.places.clear();
  std::set<std::size_t> taken;  // names need not be unique
  for (const Pmu& pmu : flow.mapped->pmus) {
    for (const PhasorFormat& phasor : pmu.phasors) {
      const Column column{flow.origin, pmu.station, phasor.name, phasor.current};
      std::size_t place = 0;
      while (place < columns_.size() && (columns_[place] != column || taken.contains(place))) {
        ++place;
      }
      if (place == columns_.size() && !fixed_ && place < kMostColumns) {
        columns_.push_back(column);
        latest_.emplace(flow.origin, -1);
      }
      taken.insert(place);
      flow.places.push_back(place);
    }
  }
}

void Aligner::add(const Flow& flow, const Sample& sample) {
  const auto sender = latest_.find(flow.origin);
  if (sender == latest_.end()) return;
  ++counts_.frames;
  // A sender that steps back in time has started again, and is not late.
  if (sample.time < std::exchange(sender->second, sample.time)) released_ = -1;
  auto row = rows_.end();
  if (latest_.size() > 1) {
    if (sample.time < released_ + kSameInstant) {
      ++counts_.skipped;
      return;
    }
    while (row != rows_.begin() && std::prev(row)->time > sample.time - kSameInstant) --row;
  }
  if (row == rows_.end() || row->time > sample.time + kSameInstant) {
    row = rows_.insert(row, {sample.time, {}, Clock::now()});
  }
  row->values.resize(columns_.size(), {base::kNan, base::kNan});
  for (std::size_t k = 0; k < flow.places.size(); ++k) {
    if (flow.places[k] < columns_.size()) row->values[flow.places[k]] = sample.phasors[k];
  }
}

std::optional<Aligner::Row> Aligner::pop(Clock::time_point overdue) {
  if (rows_.empty()) return std::nullopt;
  const bool passed = std::all_of(latest_.begin(), latest_.end(), [&](const auto& sender) {
    return latest_.size() == 1 || sender.second > rows_.front().time - kSameInstant;
  });
  if (!passed && rows_.front().arrival > overdue && rows_.size() < kMostRows) return std::nullopt;
  Row row = std::move(rows_.front());
  rows_.pop_front();
  released_ = row.time;
  return row;
}

bool Aligner::is_far_ahead(const std::string& origin) const {
  const auto sender = latest_.find(origin);
  return rows_.size() > kMostRows / 4 && sender != latest_.end() &&
         sender->second >= rows_[kMostRows / 4].time;
}

}  // namespace gridid::io::c37118
