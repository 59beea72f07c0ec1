#include "io/stream/frames.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "base/constants.hpp"
#include "gridid/error.hpp"
#include "io/text/encoding.hpp"

namespace gridid::io::c37118 {
namespace {

constexpr std::complex<double> kMissing{base::kNan, base::kNan};
constexpr std::uint32_t kLow24 = 0xFFFFFF;
constexpr int kAbsent = -32768;

/// Reads big-endian fields. Past the end it gives zeros and fails.
class Cursor {
 public:
  explicit Cursor(std::string_view bytes) : rest_(bytes) {}

  std::string_view take(std::size_t size) {
    failed_ = failed_ || size > rest_.size();
    const std::string_view taken = rest_.substr(0, size);
    rest_.remove_prefix(taken.size());
    return taken;
  }
  std::uint32_t number(std::size_t size) {
    std::uint32_t value = 0;
    for (const char byte : take(size)) value = value << 8U | static_cast<unsigned char>(byte);
    return value;
  }
  int signed16() { return static_cast<std::int16_t>(number(2)); }
  double real() { return std::bit_cast<float>(number(4)); }
  std::string name(bool counted) {
    std::string text(take(counted ? number(1) : kNameSize));
    std::replace_if(
        text.begin(), text.end(), [](unsigned char c) { return c < ' '; }, ' ');
    text.erase(text.find_last_not_of(' ') + 1);
    text.erase(0, text.find_first_not_of(' '));
    // The standard asks for ASCII or UTF-8, and devices also send Latin-1.
    return is_utf8(text) ? text : as_utf8(text, "", "ISO-8859-1");
  }
  [[nodiscard]] bool failed() const { return failed_; }
  [[nodiscard]] bool ended_exactly() const { return !failed_ && rest_.empty(); }

 private:
  std::string_view rest_;
  bool failed_ = false;
};

void put(std::string& bytes, std::size_t value, unsigned size) {
  while (size-- > 0) bytes += static_cast<char>(value >> (8 * size));
}

void put_real(std::string& bytes, double value) {
  put(bytes, std::bit_cast<std::uint32_t>(static_cast<float>(value)), 4);
}

void put_name(std::string& bytes, std::string name) {
  name.resize(kNameSize, ' ');
  bytes += name;
}

void read_scale(Cursor& in, bool third, bool floats, PhasorFormat& phasor) {
  if (third) {
    const std::uint32_t type = in.number(4) >> 8U;
    phasor.current = (type & 8U) != 0;
    phasor.component = type & 7U;
    phasor.scale = in.real();
    phasor.rotation = -in.real();
    return;
  }
  const std::uint32_t unit = in.number(4);
  phasor.current = (unit >> 24U) == 1;
  if (!floats) phasor.scale = (unit & kLow24) * 1e-5;
}

Pmu read_pmu(Cursor& in, bool third) {
  Pmu pmu;
  pmu.station = in.name(third);
  in.take(third ? 18 : 2);  // identifiers
  const std::uint32_t format = in.number(2);
  const std::size_t phasors = in.number(2);
  const std::size_t analogs = in.number(2);
  const std::size_t words = in.number(2);
  pmu.polar = (format & 1U) != 0;
  pmu.floats = (format & 2U) != 0;
  pmu.other_bytes =
      ((format & 8U) != 0 ? 8 : 4) + analogs * ((format & 4U) != 0 ? 4 : 2) + 2 * words;
  for (std::size_t k = 0; k < phasors + analogs + 16 * words && !in.failed(); ++k) {
    std::string name = in.name(third);
    if (k < phasors)
      pmu.phasors.push_back({.name = std::move(name)});
    else if (k < phasors + analogs)
      pmu.analogs.push_back(std::move(name));
  }
  for (PhasorFormat& phasor : pmu.phasors) read_scale(in, third, pmu.floats, phasor);
  in.take(analogs * (third ? 8 : 4) + 4 * words);
  in.take(third ? 23 : 2);  // place, class and delays; nominal frequency
  pmu.changes = in.number(2);
  return pmu;
}

std::complex<double> from_polar(double size, double angle) {
  return {size * std::cos(angle), size * std::sin(angle)};
}

std::complex<double> read_phasor(Cursor& in, const Pmu& pmu) {
  if (pmu.floats) {
    const double first = in.real();
    const double second = in.real();
    return pmu.polar ? from_polar(first, second) : std::complex(first, second);
  }
  const double first = pmu.polar ? static_cast<int>(in.number(2)) : in.signed16();
  const double second = in.signed16();
  if (pmu.polar) return second == kAbsent ? kMissing : from_polar(first, second * 1e-4);
  return first == kAbsent || second == kAbsent ? kMissing : std::complex(first, second);
}

/// A tenth of a millisecond is two degrees, which is as much as a whole feeder turns its voltage.
Trouble trouble_of(std::uint32_t status, unsigned quality) {
  const unsigned own_quality = status >> 6U & 7U;  // 4 is within 0.1 ms, as 6 is of the frame's
  const bool is_unlocked = (status & 0x30U) != 0;
  if ((status & 0x3000U) != 0) return Trouble::unsynchronised;  // or stamped on arrival
  if ((status & 0xC000U) != 0) return Trouble::data_error;
  if (quality > 6 || own_quality > 4) return Trouble::bad_time;
  return quality > 4 || own_quality > 3 || is_unlocked ? Trouble::doubtful_time : Trouble::none;
}

bool is_finite(std::complex<double> value) {
  return std::isfinite(value.real()) && std::isfinite(value.imag());
}

}  // namespace

std::uint16_t crc(std::string_view bytes) {
  static constexpr auto kTable = [] {
    std::array<std::uint16_t, 256> table{};
    for (unsigned byte = 0; byte < table.size(); ++byte) {
      unsigned value = byte << 8U;
      for (int bit = 0; bit < 8; ++bit) value = value << 1U ^ ((value & 0x8000U) != 0 ? 0x1021 : 0);
      table[byte] = static_cast<std::uint16_t>(value);
    }
    return table;
  }();
  std::uint16_t sum = 0xFFFF;
  for (const char byte : bytes) {
    sum = static_cast<std::uint16_t>(sum << 8U ^
                                     kTable[(sum >> 8U) ^ static_cast<unsigned char>(byte)]);
  }
  return sum;
}

Prefix prefix_of(std::string_view frame) {
  Cursor in(frame);
  return {.type = static_cast<FrameType>(in.number(4) >> 20U & 7U),
          .id = static_cast<std::uint16_t>(in.number(2)),
          .second = in.number(4),
          .fraction = in.number(4)};
}

std::string_view body_of(std::string_view frame) {
  return frame.substr(kPrefixSize, frame.size() - kShortestFrame);
}

std::optional<Configuration> decode_configuration(FrameType type, std::string_view body) {
  Cursor in(body);
  Configuration configuration;
  configuration.time_base = in.number(4) & kLow24;
  for (std::uint32_t left = in.number(2); left > 0 && !in.failed(); --left) {
    configuration.pmus.push_back(read_pmu(in, type == FrameType::config3));
  }
  configuration.rate = in.signed16();
  if (!in.ended_exactly() || configuration.time_base == 0) return std::nullopt;
  return configuration;
}

std::optional<Sample> decode_data(std::string_view frame, const Configuration& configuration) {
  constexpr std::uint32_t kChange = 0x0400;
  const Prefix prefix = prefix_of(frame);
  Sample sample;
  sample.id = prefix.id;
  // An added second has the count of the midnight after it, while it is still flagged as pending.
  sample.is_in_leap_second = (prefix.fraction >> 28U & 7U) == 1 && prefix.second % 86400 == 0;
  sample.time =
      prefix.second + static_cast<double>(prefix.fraction & kLow24) / configuration.time_base;
  Cursor in(body_of(frame));
  for (const Pmu& pmu : configuration.pmus) {
    const std::uint32_t status = in.number(2);
    const Trouble trouble =
        sample.troubles.emplace_back(trouble_of(status, prefix.fraction >> 24U & 0xFU));
    const bool valid = trouble == Trouble::none || trouble == Trouble::doubtful_time;
    sample.announces_change = sample.announces_change || (status & kChange) != 0;
    for (const PhasorFormat& format : pmu.phasors) {
      std::complex<double> value = read_phasor(in, pmu) * format.scale;
      if (format.rotation != 0) value *= from_polar(1, format.rotation);
      sample.phasors.push_back(valid && is_finite(value) ? value : kMissing);
    }
    in.take(pmu.other_bytes);
    if (in.failed()) break;
  }
  if (!in.ended_exactly()) return std::nullopt;
  return sample;
}

std::string encode_frame(const Prefix& prefix, std::string_view body) {
  const std::size_t size = body.size() + kShortestFrame;
  if (size > kLongestFrame) {
    throw InputError("the channels need a frame of " + std::to_string(size) +
                     " bytes, and C37.118 allows 65535. Split the recording by buses and replay "
                     "each part on a port of its own");
  }
  std::string frame(1, kSync);
  put(frame, static_cast<unsigned>(prefix.type) << 4U | (prefix.type == FrameType::config3 ? 2 : 1),
      1);
  put(frame, size, 2);
  put(frame, prefix.id, 2);
  put(frame, prefix.second, 4);
  put(frame, prefix.fraction, 4);
  frame += body;
  put(frame, crc(frame), 2);
  return frame;
}

std::string encode_command(Prefix prefix, Request request) {
  prefix.type = FrameType::command;
  std::string body;
  put(body, static_cast<unsigned>(request), 2);
  return encode_frame(prefix, body);
}

std::string configuration_body(const Configuration& configuration, int hertz) {
  constexpr unsigned kRectangularFloats = 0xE;
  std::string body;
  put(body, configuration.time_base, 4);
  put(body, configuration.pmus.size(), 2);
  std::size_t id = 0;
  for (const Pmu& pmu : configuration.pmus) {
    put_name(body, pmu.station);
    put(body, ++id, 2);
    put(body, kRectangularFloats, 2);
    put(body, pmu.phasors.size(), 2);
    put(body, 0, 4);  // no analog or digital values
    for (const PhasorFormat& phasor : pmu.phasors) put_name(body, phasor.name);
    for (const PhasorFormat& phasor : pmu.phasors) {
      put(body, phasor.current ? 1 : 0, 1);
      put(body, 100000, 3);
    }
    put(body, hertz == 50 ? 1 : 0, 2);
    put(body, 0, 2);
  }
  put(body, static_cast<std::uint16_t>(configuration.rate), 2);
  return body;
}

std::string data_body(const Configuration& configuration, int hertz,
                      const std::vector<std::complex<double>>& phasors) {
  std::string body;
  auto phasor = phasors.begin();
  for (const Pmu& pmu : configuration.pmus) {
    put(body, 0, 2);
    for (std::size_t k = 0; k < pmu.phasors.size(); ++k, ++phasor) {
      put_real(body, phasor->real());
      put_real(body, phasor->imag());
    }
    put_real(body, hertz);
    put_real(body, 0);
  }
  return body;
}

}  // namespace gridid::io::c37118
