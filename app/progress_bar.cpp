#include "progress_bar.hpp"

#include <unistd.h>

#include <algorithm>
#include <cstddef>
#include <iostream>
#include <utility>

namespace gridid::app {
namespace {

constexpr std::string_view erase_line = "\r\x1b[K";
constexpr std::size_t width = 30;

}  // namespace

ProgressBar::ProgressBar() : on_terminal_(isatty(STDERR_FILENO) == 1) {}

ProgressBar::~ProgressBar() {
  if (!shown_.empty()) {
    std::cerr << erase_line;
  }
}

void ProgressBar::show(std::string_view stage, double done) {
  if (!on_terminal_) {
    return;
  }
  const auto percent = static_cast<std::size_t>(done > 0 ? 100 * std::min(done, 1.0) : 0);
  std::string bar(percent * width / 100, '#');
  bar.resize(width, '.');
  std::string line = '[' + bar + "] " + std::to_string(percent) + "% " + std::string(stage);
  if (line != shown_) {
    shown_ = std::move(line);
    std::cerr << erase_line << shown_;
  }
}

}  // namespace gridid::app
