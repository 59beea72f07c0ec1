#include "io/stream/frames.hpp"

#include <cstdint>
#include <tuple>

#include "gridid/recording.hpp"
#include "input.hpp"
#include "io/stream/address.hpp"
#include "io/stream/packets.hpp"
#include "recording/memory_source.hpp"

// The bytes are a capture, a saved stream or an address. Or else they are frames that each get
// their size and CRC, which a fuzzer would seldom find: a type, an IDCODE, a time and a body of a
// stated size. NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace gridid;
  using namespace gridid::io::c37118;
  constexpr std::size_t kHead = 11;
  const std::string bytes(data, data + size);
  std::string frames;
  for (std::size_t k = 0; k + kHead <= size && data[0] < 6; k += kHead + data[k + kHead - 1]) {
    const Prefix prefix{static_cast<FrameType>(data[k] % 6), data[k + 1], field(bytes, k + 2, 4),
                        field(bytes, k + 6, 4)};
    frames += encode_frame(prefix, bytes.substr(k + kHead, data[k + kHead - 1]));
  }
  read_as_file("a.c37", frames.empty() ? bytes : frames, [&](const std::filesystem::path& path) {
    if (is_address(bytes))
      std::ignore = parse_addresses(bytes);
    else if (!bytes.starts_with("MATLAB"))
      std::ignore = recording::read_whole(read_recording(path).source());
  });
  return 0;
}
