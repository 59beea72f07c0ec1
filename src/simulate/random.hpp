#pragma once

#include <cstdint>
#include <random>

namespace gridid::simulation {

using Random = std::mt19937_64;

/// Each draws from a stream of its own, so that adding noise, say, leaves the demand as it was.
enum class RandomUse : std::uint32_t { homes, demand, supply, gains, noise, gaps, extras, drift };

[[nodiscard]] inline Random random_for(RandomUse use, std::uint64_t seed) {
  std::seed_seq words{static_cast<std::uint32_t>(seed), static_cast<std::uint32_t>(seed >> 32U),
                      static_cast<std::uint32_t>(use)};
  return Random(words);
}

}  // namespace gridid::simulation
