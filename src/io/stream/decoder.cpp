#include "io/stream/decoder.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gridid::io::c37118 {
namespace {

std::size_t word_at(std::string_view bytes, std::size_t place) {
  return static_cast<unsigned char>(bytes[place]) * 256U +
         static_cast<unsigned char>(bytes[place + 1]);
}

bool starts_frame(std::string_view bytes) {
  const std::size_t word = word_at(bytes, 0);
  const std::size_t version = word & 0xFU;
  return bytes[0] == kSync && (word >> 4U & 0xFU) <= 5 && (version == 1 || version == 2) &&
         word_at(bytes, 2) >= kShortestFrame;
}

/// Whether they may be two accounts of one state of a device.
bool describe_same_frames(const Configuration& one, const Configuration& other) {
  return std::ranges::equal(one.pmus, other.pmus,
                            [](const Pmu& a, const Pmu& b) {
                              return a.changes == b.changes && a.polar == b.polar &&
                                     a.floats == b.floats && a.other_bytes == b.other_bytes &&
                                     a.phasors.size() == b.phasors.size();
                            }) &&
         one.time_base == other.time_base && one.rate == other.rate;
}

}  // namespace

void FrameSplitter::append(std::string_view bytes) {
  buffer_.erase(0, std::exchange(start_, 0));
  buffer_ += bytes;
}

std::optional<std::string_view> FrameSplitter::next(bool ended) {
  for (; start_ < buffer_.size(); ++start_) {
    const std::string_view rest = std::string_view(buffer_).substr(start_);
    if (rest.size() < 4) {
      if (!ended) break;
    } else if (starts_frame(rest)) {
      const std::size_t size = word_at(rest, 2);
      if (size <= rest.size() && crc(rest.substr(0, size)) == 0) {
        start_ += size;
        lost_ = false;
        return rest.substr(0, size);
      }
      const Prefix prefix = prefix_of(rest);
      const auto usual = data_sizes_.find(prefix.id);
      const bool misfit = prefix.type == FrameType::data && rest.size() >= kPrefixSize &&
                          usual != data_sizes_.end() && usual->second != 0 && usual->second != size;
      if (size > rest.size() && !ended && !misfit) break;
    }
    if (!std::exchange(lost_, true)) ++damaged_;
  }
  return std::nullopt;
}

std::optional<Sample> Decoder::next(bool ended) {
  while (const std::optional<std::string_view> frame = splitter_.next(ended)) {
    const Prefix prefix = prefix_of(*frame);
    if (prefix.type == FrameType::config3) {
      add_fragment(prefix, body_of(*frame));
    } else if (prefix.type == FrameType::config2 || prefix.type == FrameType::config1) {
      configure(prefix, body_of(*frame));
    } else if (prefix.type == FrameType::data) {
      if (std::optional<Sample> sample = decode(prefix.id, *frame)) return sample;
      ++unusable_;
      doubt_ = true;
    }
  }
  return std::nullopt;
}

std::optional<Sample> Decoder::decode(std::uint16_t id, std::string_view frame) {
  const auto own = streams_.find(id);
  const auto borrowed = shared_->latest.find(id);
  const bool has_own = own != streams_.end() && own->second.configuration;
  if (!has_own && borrowed == shared_->latest.end()) return std::nullopt;
  Stream& stream = streams_[id];
  const auto& configuration = has_own ? stream.configuration : borrowed->second;
  std::optional<Sample> sample = decode_data(frame, *configuration);
  if (!sample) return std::nullopt;
  sample->configuration = configuration;
  splitter_.expect_data_size(id, frame.size());
  stream.has_data = true;
  if (std::exchange(stream.announced, sample->announces_change) != sample->announces_change)
    doubt_ = true;
  return sample;
}

std::size_t Decoder::report(Troubles& troubles) {
  const std::size_t damaged = splitter_.take_damaged();
  troubles.count(Trouble::damaged, "", damaged);
  troubles.count(Trouble::unexplained, "", unusable_);
  troubles.count(Trouble::rescaled, "", std::exchange(rescaled_, 0));
  return damaged + std::exchange(unusable_, 0);
}

bool Decoder::has_only_third() const {
  return std::ranges::any_of(streams_, [](const auto& entry) {
    return entry.second.type == FrameType::config3 && !entry.second.second;
  });
}

bool Decoder::take_doubt() { return std::exchange(doubt_, false); }

void Decoder::configure(const Prefix& prefix, std::string_view body) {
  std::optional<Configuration> read = decode_configuration(prefix.type, body);
  if (!read) {
    ++unusable_;
    return;
  }
  is_configured_ = true;
  Stream& stream = streams_[prefix.id];
  // A configuration 1 only tells what a device could send.
  if (prefix.type == FrameType::config1 && stream.configuration && stream.type != prefix.type)
    return;
  const bool is_twin = stream.configuration && describe_same_frames(*stream.configuration, *read);
  if (prefix.type == FrameType::config2) {
    // It has no room for the scales, angles and long names of a configuration 3.
    const bool is_news = stream.second && *stream.second != *read;
    stream.second = *read;
    if (is_twin && stream.type == FrameType::config3 && !is_news) return;
  }
  if (prefix.type == FrameType::config3 && is_twin && stream.has_data && stream.second)
    keep_names(stream, *read);
  stream.type = prefix.type;
  if (stream.configuration && *stream.configuration == *read) return;
  shared_->latest[prefix.id] = stream.configuration =
      std::make_shared<const Configuration>(std::move(*read));
  shared_->first.emplace(prefix.id, stream.configuration);
  stream.has_data = stream.has_data && is_twin;
  splitter_.expect_data_size(prefix.id, 0);
}

/// The phasors that have come are known by these.
void Decoder::keep_names(const Stream& stream, Configuration& third) {
  for (std::size_t k = 0; k < third.pmus.size(); ++k) {
    const Pmu& before = stream.configuration->pmus[k];
    third.pmus[k].station = before.station;
    for (std::size_t j = 0; j < before.phasors.size(); ++j) {
      PhasorFormat& phasor = third.pmus[k].phasors[j];
      const PhasorFormat& old = before.phasors[j];
      if (stream.type != FrameType::config3 &&
          (std::abs(phasor.scale - old.scale) > 1e-4 * std::abs(old.scale) || phasor.rotation != 0))
        ++rescaled_;
      phasor.name = old.name;
    }
  }
}

void Decoder::add_fragment(const Prefix& prefix, std::string_view body) {
  constexpr std::size_t kLastFragment = 0xFFFF;
  constexpr std::size_t kMostBytes = 16 * kLongestFrame;
  std::string& fragments = streams_[prefix.id].fragments;
  if (body.size() < 2 || fragments.size() > kMostBytes) {
    fragments.clear();
    ++unusable_;
    return;
  }
  const std::size_t index = word_at(body, 0);
  if (index <= 1) fragments.clear();
  fragments += body.substr(2);
  if (index == 0 || index == kLastFragment) configure(prefix, std::exchange(fragments, {}));
}

}  // namespace gridid::io::c37118
