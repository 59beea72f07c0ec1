#pragma once

#include <array>
#include <csignal>

namespace gridid::app {

/// Holds back Ctrl-C and its kin while it lives, so that they cannot leave half a result.
class DeferredSignals {
 public:
  DeferredSignals();
  ~DeferredSignals();
  DeferredSignals(const DeferredSignals&) = delete;
  DeferredSignals(DeferredSignals&&) = delete;
  DeferredSignals& operator=(const DeferredSignals&) = delete;
  DeferredSignals& operator=(DeferredSignals&&) = delete;

 private:
  struct Handling {
    int signal;
    void (*previous)(int) = nullptr;
  };
  std::array<Handling, 4> held_{{{SIGINT}, {SIGTERM}, {SIGHUP}, {SIGXFSZ}}};
};

}  // namespace gridid::app
