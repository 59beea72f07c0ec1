#include "screen/digest.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <set>
#include <utility>

#include "base/matrix.hpp"
#include "base/names.hpp"
#include "gridid/error.hpp"
#include "linalg/blas.hpp"
#include "linalg/streaming_qr.hpp"
#include "recording/averaged.hpp"
#include "recording/leading_rows.hpp"

namespace gridid::screen {
namespace {

using Places = std::vector<Index>;

void append(recording::CompressedRecording& data, const recording::CompressedRecording& more,
            const Places& places) {
  data.voltages = linalg::stacked(data.voltages, more.voltages(Eigen::all, places));
  data.currents = linalg::stacked(data.currents, more.currents(Eigen::all, places));
  data.samples += more.samples;
  data.skipped_samples += more.skipped_samples;
  data.keeps_axes = data.keeps_axes && more.keeps_axes;
  data.steady_weight = std::min(data.steady_weight, more.steady_weight);
  const Places loads = recording::injecting_nodes(data);
  const Index nodes = data.voltages.cols();
  if (const Index run = recording::run_length(nodes + std::ssize(loads), data.voltages.rows());
      run > 1) {
    const Recording rows(data.nodes, std::move(data.voltages), std::move(data.currents));
    recording::CompressedRecording means =
        recording::compress(Recording(recording::averaged(rows.source(), run)), 1, {});
    data.voltages = std::move(means.voltages);
    data.currents = std::move(means.currents);
    data.samples = means.samples;
    return;
  }
  const Matrix rows = linalg::side_by_side({data.voltages, data.currents(Eigen::all, loads)});
  linalg::StreamingQr qr(rows.cols());
  if (!data.keeps_axes) qr.append(rows);
  const Matrix factor = data.keeps_axes ? linalg::factor_by_real_combinations(rows) : qr.factor();
  data.voltages = factor.leftCols(nodes);
  data.currents.setZero(data.voltages.rows(), nodes);
  data.currents(Eigen::all, loads) = factor.rightCols(std::ssize(loads));
}

/// `share` is that of `more` among all samples.
void append(std::vector<ChannelFindings>& channels, const std::vector<ChannelFindings>& more,
            double share) {
  std::map<std::pair<std::string, Quantity>, std::size_t> places;
  for (ChannelFindings& channel : channels) {
    places.emplace(std::pair(channel.node.name(), channel.quantity), places.size());
    channel.missing *= 1 - share;
    channel.filled *= 1 - share;
  }
  for (const ChannelFindings& later : more) {
    const auto [place, is_new] =
        places.emplace(std::pair(later.node.name(), later.quantity), channels.size());
    if (is_new) channels.push_back({later.node, later.quantity});
    ChannelFindings& channel = channels[place->second];
    channel.missing += share * later.missing;
    channel.filled += share * later.filled;
    channel.spikes += later.spikes;
    channel.drift = std::max(channel.drift, later.drift);
    if (channel.problem.find(later.problem) == std::string::npos)
      channel.problem += (channel.problem.empty() ? "" : " ") + later.problem;
  }
}

/// Only where the later part ends matters. The two have one grid, and so the same mean positions.
void append_gears(Findings& findings, const Findings& later, const Places& places,
                  std::size_t offset) {
  for (GearFindings& gear : findings.gears) gear.last_position = 0;
  if (later.gears.empty()) return;
  // The mean sample comes first, and once.
  const Index first = findings.gears.empty() ? 0 : 1;
  for (const auto channels : {&recording::Fold::voltages, &recording::Fold::currents}) {
    const Matrix more = (later.responses.*channels)(Eigen::seq(first, Eigen::last), places);
    findings.responses.*channels =
        first == 0 ? more : linalg::stacked(findings.responses.*channels, more);
  }
  for (GearFindings gear : later.gears) {
    for (GearFindings::Move& move : gear.moves) move.sample += offset;
    findings.gears.push_back(std::move(gear));
  }
}

void append_interludes(Findings& findings, const Findings& later, const Places& places,
                       std::size_t offset) {
  findings.interlude_samples += later.interlude_samples;
  findings.joined_samples += later.joined_samples;
  for (const auto& [first, after, samples] : later.interludes) {
    findings.interludes.push_back(
        {{first.sample + offset, first.time},
         {after.sample == 0 ? 0 : after.sample + offset, after.time},
         {samples.voltages(Eigen::all, places), samples.currents(Eigen::all, places)}});
  }
}

void add_notices(Digest& digest, const Digest& from) {
  constexpr std::size_t kMost = 20;
  const auto add = [&](const std::string& notice, const std::string& origin) {
    const bool is_full = digest.origins.size() >= kMost && !digest.origins.contains(notice);
    digest.origins.emplace(is_full ? "further parts have notices of their own" : notice, origin);
  };
  for (const std::string& notice : from.screened.findings.notices) add(notice, from.layout.name);
  for (const auto& [notice, origin] : from.origins) add(notice, origin);
}

/// Each node's voltage, and then each node's current.
Matrix excerpt_by_node(const Digest& digest, const Places& places) {
  const Matrix& values = digest.screened.excerpt.samples.values;
  const Index nodes = std::ssize(places);
  Matrix both = Matrix::Zero(values.rows(), 2 * nodes);
  Index column = 0;
  for (const recording::Channel& channel : digest.layout.channels) {
    both.col(Index(channel.node) + (channel.quantity == Quantity::voltage ? 0 : nodes)) =
        values.col(column++);
  }
  return linalg::side_by_side(
      {both(Eigen::all, places), both.rightCols(nodes)(Eigen::all, places)});
}

void append_excerpt(Digest& digest, const Digest& later, const Places& places, Index offset) {
  recording::Excerpt& excerpt = digest.screened.excerpt;
  const recording::Excerpt& more = later.screened.excerpt;
  const Matrix values =
      linalg::stacked(excerpt_by_node(digest, places_in(digest.layout, digest.layout)),
                      excerpt_by_node(later, places));
  Eigen::VectorXd times(values.rows());
  times << excerpt.samples.times, more.samples.times;
  std::vector<Index> numbers = std::exchange(excerpt.numbers, {});
  for (const Index number : more.numbers) numbers.push_back(offset + number);
  Places kept;
  for (Index k = 0; k < values.rows(); ++k) {
    if (numbers[k] * recording::Excerpt::kMost < std::ssize(kept) * (numbers.back() + 1)) continue;
    kept.push_back(k);
    excerpt.numbers.push_back(numbers[k]);
  }
  excerpt.samples = {times(kept), values(kept, Eigen::all)};
  digest.layout.channels.clear();
  for (const Quantity quantity : {Quantity::voltage, Quantity::injection}) {
    for (std::size_t node = 0; node < places.size(); ++node)
      digest.layout.channels.push_back({quantity, node, ""});
  }
}

}  // namespace

Places places_in(const recording::SampleLayout& layout, const recording::SampleLayout& other) {
  std::map<std::string, Index> named;
  for (const Node& node : other.nodes) named.emplace(node.name(), std::ssize(named));
  Places places;
  std::vector<std::string> unshared;
  for (const Node& node : layout.nodes) {
    if (const auto found = named.extract(node.name())) {
      places.push_back(found.mapped());
    } else {
      unshared.push_back(node.name());
    }
  }
  for (const auto& [name, place] : named) unshared.push_back(name);
  const auto as_set = [](const std::vector<std::string>& buses) {
    return std::set(buses.begin(), buses.end());
  };
  if (unshared.empty() && as_set(layout.unmetered) == as_set(other.unmetered)) return places;
  throw InputError(fmt::format(
      "{}: it differs from {} in {}. Give parts of one recording, with the same sensors",
      other.name, layout.name,
      unshared.empty() ? "whose current is unknown" : "the nodes " + base::name_some(unshared)));
}

Digest merge(Digest earlier, const Digest& later) {
  const linalg::SerialBlas serial;
  const Places places = places_in(earlier.layout, later.layout);
  auto& [data, findings, excerpt] = earlier.screened;
  const recording::CompressedRecording& more = later.screened.data;
  const std::size_t offset = data.samples + data.skipped_samples + findings.interlude_samples;
  append_excerpt(earlier, later, places, Index(offset));
  append(findings.channels, later.screened.findings.channels,
         double(more.samples) / double(data.samples + more.samples));
  append_gears(findings, later.screened.findings, places, offset);
  append_interludes(findings, later.screened.findings, places, offset);
  findings.persistence = std::max(findings.persistence, later.screened.findings.persistence);
  for (const std::string& notice : std::exchange(findings.notices, {}))
    earlier.origins.emplace(notice, earlier.layout.name);
  add_notices(earlier, later);
  append(data, more, places);
  return earlier;
}

}  // namespace gridid::screen
