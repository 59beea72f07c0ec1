#include "deferred_signals.hpp"

#include <atomic>
#include <tuple>

namespace gridid::app {
namespace {

// A mask would cover this thread only, and the signal would then reach a worker.
std::atomic<int> pending{0};

void remember(int signal) { pending = signal; }

}  // namespace

DeferredSignals::DeferredSignals() {
  for (Handling& handling : held_) {
    // With SIGXFSZ ignored, a limit on file size is an ordinary write error.
    handling.previous =
        std::signal(handling.signal, handling.signal == SIGXFSZ ? SIG_IGN : remember);
  }
}

DeferredSignals::~DeferredSignals() {
  for (const Handling& handling : held_) {
    std::ignore = std::signal(handling.signal, handling.previous);
  }
  if (const int signal = pending.exchange(0); signal != 0) {
    std::ignore = std::raise(signal);
  }
}

}  // namespace gridid::app
