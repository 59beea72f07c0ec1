#include "io/text/standard_input.hpp"

#include <fmt/core.h>
#include <poll.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <memory>
#include <system_error>
#include <utility>

#include "gridid/error.hpp"

namespace gridid::io::standard_input {
namespace {

constexpr int kTick = 50;

std::string& peeked() {
  static std::string bytes;
  return bytes;
}

[[noreturn]] void fail(std::string_view problem) {
  throw InputError(fmt::format("{}: {}: {}. Give a file instead", kName, problem,
                               std::generic_category().message(errno)));
}

std::optional<std::string> read_more(int wait) {
  pollfd entry{STDIN_FILENO, POLLIN, 0};
  if (poll(&entry, 1, wait) <= 0) return "";
  std::string bytes(std::size_t{1} << 16, '\0');
  const ssize_t count = ::read(STDIN_FILENO, bytes.data(), bytes.size());
  if (count == 0) return std::nullopt;
  if (count < 0 && errno != EINTR && errno != EAGAIN) fail("cannot be read");
  bytes.resize(count > 0 ? count : 0);
  return bytes;
}

}  // namespace

std::string_view peek(const std::atomic<bool>* stop) {
  while (peeked().size() < 4 && (stop == nullptr || !stop->load())) {
    const std::optional<std::string> bytes = read_more(kTick);
    if (!bytes) break;
    peeked() += *bytes;
  }
  return peeked();
}

std::optional<std::string> read(int wait) {
  return peeked().empty() ? read_more(wait) : std::exchange(peeked(), {});
}

std::filesystem::path keep() {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::tmpfile(), &std::fclose);
  if (!file) fail("cannot be kept");
  while (const std::optional<std::string> bytes = read(kTick)) {
    if (std::fwrite(bytes->data(), 1, bytes->size(), file.get()) != bytes->size()) {
      fail("cannot be kept");
    }
  }
  if (std::fflush(file.get()) != 0 || dup2(fileno(file.get()), STDIN_FILENO) < 0) {
    fail("cannot be kept");
  }
  return "/dev/stdin";
}

}  // namespace gridid::io::standard_input
