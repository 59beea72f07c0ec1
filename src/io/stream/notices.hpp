#pragma once

#include <string>

#include "gridid/stream.hpp"

namespace gridid::io::c37118 {

[[nodiscard]] inline bool stopped(const StreamOptions& options) {
  return options.stop != nullptr && options.stop->load();
}

inline void notify(const StreamOptions& options, const std::string& text,
                   const StreamCounts& counts) {
  if (options.on_notice) options.on_notice(text, counts);
}

}  // namespace gridid::io::c37118
