#pragma once

#include <cstddef>
#include <filesystem>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

struct zip;

namespace gridid::io {

/// A zip file, as `.npz` and `.xlsx` also are. All members throw InputError.
class ZipArchive {
 public:
  /// `remedy` ends each message.
  ZipArchive(const std::filesystem::path& path, std::string remedy);

  [[nodiscard]] zip* handle() const { return archive_.get(); }
  /// Of the files, without folders.
  [[nodiscard]] std::vector<std::string> names() const;
  [[nodiscard]] bool has(const std::string& name) const;
  /// Hands over a member's bytes, piece by piece.
  void unpack(const std::string& name, const std::function<void(std::string_view)>& take) const;
  [[nodiscard]] std::string read(const std::string& name) const;

 private:
  [[noreturn]] void fail(const std::string& name, std::string_view cause) const;

  std::string file_;
  std::string remedy_;
  std::shared_ptr<zip> archive_;
};

}  // namespace gridid::io
