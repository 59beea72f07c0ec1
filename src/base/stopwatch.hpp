#pragma once

#include <chrono>
#include <string>
#include <utility>

#include "gridid/identify.hpp"

namespace gridid::base {

class Stopwatch {
 public:
  StageTime lap(std::string stage) {
    const auto started = std::exchange(started_, std::chrono::steady_clock::now());
    return {std::move(stage), std::chrono::duration<double>(started_ - started).count()};
  }

 private:
  std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
};

}  // namespace gridid::base
