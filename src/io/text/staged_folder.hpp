#pragma once

#include <filesystem>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace gridid::io {

/// Gathers files in a hidden folder on the target's file system, then moves all of them into the
/// target or none. Other files in the target stay. Throws std::system_error.
class StagedFolder {
 public:
  explicit StagedFolder(const std::filesystem::path& target);
  ~StagedFolder();
  StagedFolder(const StagedFolder&) = delete;
  StagedFolder(StagedFolder&&) = delete;
  StagedFolder& operator=(const StagedFolder&) = delete;
  StagedFolder& operator=(StagedFolder&&) = delete;

  /// `name` may lie in a subfolder.
  void add(std::string_view name, std::string_view content);
  /// Where to write a file that is too large for `add`. Close it before `commit`.
  [[nodiscard]] std::filesystem::path reserve(std::string_view name);
  /// A new target appears in one step. In an existing one, each file is replaced in one step, in
  /// the order in which they came.
  void commit();

 private:
  void replace_files();

  std::filesystem::path target_;
  std::filesystem::path scratch_;
  std::vector<std::string> names_;
};

/// Throws std::system_error.
void write_bytes(const std::filesystem::path& path, std::string_view content);

/// Has `write` fill a draft with the same ending, and puts that in the place of `path`: whole or
/// not at all. Throws OutputError, also for the std::system_error of `write`.
void write_whole_file(const std::filesystem::path& path,
                      const std::function<void(const std::filesystem::path&)>& write);

}  // namespace gridid::io
