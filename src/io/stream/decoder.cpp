#include "io/stream/decoder.hpp"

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
      const bool misfit =
          data_size_ != 0 && size != data_size_ && prefix_of(rest).type == FrameType::data;
      if (size > rest.size() && !ended && !misfit) break;
    }
    if (!std::exchange(lost_, true)) ++damaged_;
  }
  return std::nullopt;
}

std::optional<Sample> Decoder::next(bool ended) {
  while (const std::optional<std::string_view> frame = splitter_.next(ended)) {
    const FrameType type = prefix_of(*frame).type;
    if (type == FrameType::config3) {
      add_fragment(body_of(*frame));
    } else if (type == FrameType::config2 || (type == FrameType::config1 && provisional_)) {
      configure(type, body_of(*frame));
    } else if (type == FrameType::data) {
      std::optional<Sample> sample;
      if (configuration_) sample = decode_data(*frame, *configuration_);
      if (sample) {
        splitter_.expect_data_size(frame->size());
        if (announced_ != sample->announces_change) doubt_ = true;
        announced_ = sample->announces_change;
        return sample;
      }
      ++unusable_;
      doubt_ = true;
    }
  }
  return std::nullopt;
}

bool Decoder::take_doubt() { return std::exchange(doubt_, false); }

void Decoder::configure(FrameType type, std::string_view body) {
  std::optional<Configuration> read = decode_configuration(type, body);
  if (!read) {
    ++unusable_;
    return;
  }
  provisional_ = type == FrameType::config1;
  if (configuration_ && *configuration_ == *read) return;
  configuration_ = std::make_shared<const Configuration>(std::move(*read));
  splitter_.expect_data_size(0);
}

void Decoder::add_fragment(std::string_view body) {
  constexpr std::size_t kLastFragment = 0xFFFF;
  constexpr std::size_t kMostBytes = 16 * kLongestFrame;
  if (body.size() < 2 || fragments_.size() > kMostBytes) {
    fragments_.clear();
    ++unusable_;
    return;
  }
  const std::size_t index = word_at(body, 0);
  if (index <= 1) fragments_.clear();
  fragments_ += body.substr(2);
  if (index == 0 || index == kLastFragment) {
    configure(FrameType::config3, std::exchange(fragments_, {}));
  }
}

}  // namespace gridid::io::c37118
