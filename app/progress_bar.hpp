#pragma once

#include <string>
#include <string_view>

namespace gridid::app {

/// One line on standard error, erased at the end. Silent unless that is a terminal.
class ProgressBar {
 public:
  ProgressBar();
  ~ProgressBar();
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar(ProgressBar&&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ProgressBar& operator=(ProgressBar&&) = delete;

  void show(std::string_view stage, double done);

 private:
  bool on_terminal_;
  std::string shown_;
};

}  // namespace gridid::app
