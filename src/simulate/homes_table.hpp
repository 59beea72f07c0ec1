#pragma once

#include <filesystem>
#include <string>
#include <vector>

// homes.csv: how many homes are connected where.
namespace gridid::simulation {

inline constexpr int kMostHomes = 1000000;  ///< at one connection

struct HomesRow {
  std::string node;
  std::string other;  ///< the second node of `bus.1.2`; empty for `bus.1`
  int homes = 0;
  std::string profile;  ///< empty for any
  std::string place{};  ///< for messages
};

/// Throws InputError.
[[nodiscard]] std::vector<HomesRow> read_homes_table(const std::filesystem::path& path);
[[nodiscard]] std::string format_homes_table(const std::vector<HomesRow>& rows);

}  // namespace gridid::simulation
