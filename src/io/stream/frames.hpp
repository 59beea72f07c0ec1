#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "io/stream/troubles.hpp"

// The frames of IEEE C37.118-2005 and C37.118.2-2011. A frame is a string of bytes, CRC included.
namespace gridid::io::c37118 {

inline constexpr char kSync = '\xAA';
inline constexpr std::size_t kPrefixSize = 14;
inline constexpr std::size_t kShortestFrame = kPrefixSize + 2;
inline constexpr std::size_t kLongestFrame = 65535;
inline constexpr std::size_t kNameSize = 16;

enum class FrameType { data, header, config1, config2, command, config3 };
enum class Request { stop = 1, start, header, config1, config2, config3 };

/// What every frame starts with.
struct Prefix {
  FrameType type = FrameType::data;
  std::uint16_t id = 0;
  std::uint32_t second = 0;
  std::uint32_t fraction = 0;  ///< the top byte is the time quality
};

struct PhasorFormat {
  std::string name;
  bool current = false;
  double scale = 1;
  double rotation = 0;  ///< radians
  unsigned component =
      0;  ///< of a configuration 3: 0 to 2 are the sequences, and 4 to 6 the phases
  friend bool operator==(const PhasorFormat&, const PhasorFormat&) = default;
};

struct Pmu {
  std::string station;
  bool polar = false;
  bool floats = true;
  std::vector<PhasorFormat> phasors;
  std::size_t other_bytes = 8;  ///< of frequency, analog and digital values
  std::vector<std::string> analogs{};
  unsigned changes = 0;  ///< of its configuration so far
  friend bool operator==(const Pmu&, const Pmu&) = default;
};

struct Configuration {
  std::uint32_t time_base = 1000000;
  std::vector<Pmu> pmus;
  int rate = 1;  ///< frames a second, or if negative, seconds a frame
  friend bool operator==(const Configuration&, const Configuration&) = default;
};

struct Sample {
  double time = 0;
  std::vector<std::complex<double>> phasors;  ///< of all PMUs in order; NaN is missing
  bool announces_change = false;              ///< of the configuration
  bool is_in_leap_second = false;
  std::uint16_t id = 0;
  std::vector<Trouble> troubles{};                       ///< of each PMU
  std::shared_ptr<const Configuration> configuration{};  ///< left to the decoder
};

[[nodiscard]] std::uint16_t crc(std::string_view bytes);
[[nodiscard]] Prefix prefix_of(std::string_view frame);
/// What lies between the prefix and the CRC.
[[nodiscard]] std::string_view body_of(std::string_view frame);

/// Empty if malformed. The body of a configuration 3 is its fragments joined, less their indices.
[[nodiscard]] std::optional<Configuration> decode_configuration(FrameType type,
                                                                std::string_view body);
/// Empty if the frame does not fit the configuration.
[[nodiscard]] std::optional<Sample> decode_data(std::string_view frame,
                                                const Configuration& configuration);

/// Throws InputError if the frame would be too long.
[[nodiscard]] std::string encode_frame(const Prefix& prefix, std::string_view body);
[[nodiscard]] std::string encode_command(Prefix prefix, Request request);
/// The bodies of a configuration 1 or 2, and of its data, as rectangular floats.
[[nodiscard]] std::string configuration_body(const Configuration& configuration, int hertz);
[[nodiscard]] std::string data_body(const Configuration& configuration, int hertz,
                                    const std::vector<std::complex<double>>& phasors);

}  // namespace gridid::io::c37118
