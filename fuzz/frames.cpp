#include <cstdint>
#include <cstdlib>

#include "io/stream/decoder.hpp"

// Feeds the bytes as they are, then as bodies under a good CRC, which a fuzzer would seldom find.
// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace gridid::io::c37118;
  const std::string bytes(data, data + size);
  Decoder decoder;
  const auto feed = [&](std::string_view part, bool ended) {
    decoder.append(part);
    while (const auto sample = decoder.next(ended)) {
      std::size_t phasors = 0;
      for (const Pmu& pmu : decoder.configuration()->pmus) phasors += pmu.phasors.size();
      if (sample->phasors.size() != phasors) std::abort();
    }
  };
  feed(bytes, true);
  for (std::size_t k = 0; k + 2 <= size; k += 2 + data[k + 1]) {
    const Prefix prefix{.type = static_cast<FrameType>(data[k] % 6)};
    feed(encode_frame(prefix, bytes.substr(k + 2, data[k + 1])), false);
  }
  return 0;
}
