#include "io/text/staged_folder.hpp"

#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <system_error>

#include "gridid/error.hpp"

namespace gridid::io {
namespace {

namespace fs = std::filesystem;

using File = std::unique_ptr<std::FILE, int (*)(std::FILE*)>;

[[noreturn]] void throw_errno() { throw std::system_error(errno, std::generic_category()); }

fs::path without_final_slash(const fs::path& path) {
  return path.has_filename() ? path : path.parent_path();
}

fs::path make_scratch_for(const fs::path& target) {
  fs::path existing = target;
  while (!fs::exists(fs::symlink_status(existing))) {
    existing = existing.parent_path();
  }
  std::string pattern = (existing / ".gridid-XXXXXX").string();
  if (mkdtemp(pattern.data()) == nullptr) {
    throw_errno();
  }
  return pattern;
}

void back_up(const fs::path& file, const fs::path& backup) {
  std::error_code no_links;
  fs::create_hard_link(file, backup, no_links);
  if (no_links) {
    fs::copy(file, backup, fs::copy_options::copy_symlinks);
  }
}

}  // namespace

StagedFolder::StagedFolder(const fs::path& target)
    : target_(without_final_slash(fs::absolute(target))), scratch_(make_scratch_for(target_)) {}

StagedFolder::~StagedFolder() {
  std::error_code ignored;
  fs::remove_all(scratch_, ignored);
}

fs::path StagedFolder::reserve(std::string_view name) {
  // The scratch folder is private; the one in it gets the user's usual permissions.
  fs::path path = scratch_ / "new" / name;
  fs::create_directories(path.parent_path());
  names_.emplace_back(name);
  return path;
}

void StagedFolder::add(std::string_view name, std::string_view content) {
  write_bytes(reserve(name), content);
}

void write_bytes(const fs::path& path, std::string_view content) {
  const File file(std::fopen(path.c_str(), "wb"), &std::fclose);
  if (!file || std::fwrite(content.data(), 1, content.size(), file.get()) != content.size() ||
      std::fflush(file.get()) != 0) {
    throw_errno();
  }
}

void StagedFolder::commit() {
  // A full disk may show only at the sync, and must show before anything is replaced.
  for (const std::string& name : names_) {
    const File file(std::fopen((scratch_ / "new" / name).c_str(), "rb"), &std::fclose);
    if (!file || fsync(fileno(file.get())) != 0) throw_errno();
  }
  if (fs::exists(target_)) {
    replace_files();
  } else {
    fs::create_directories(target_.parent_path());
    fs::rename(scratch_ / "new", target_);
  }
}

void StagedFolder::replace_files() {
  const fs::path old = scratch_ / "old";
  std::size_t replaced = 0;
  try {
    for (const std::string& name : names_) {
      fs::create_directories((old / name).parent_path());
      fs::create_directories((target_ / name).parent_path());
      if (fs::exists(fs::symlink_status(target_ / name))) {
        back_up(target_ / name, old / name);
      }
      fs::rename(scratch_ / "new" / name, target_ / name);
      ++replaced;
    }
  } catch (...) {
    names_.resize(replaced);
    for (const std::string& name : names_) {
      std::error_code error;
      fs::rename(old / name, target_ / name, error);
      if (error == std::errc::no_such_file_or_directory) {
        fs::remove(target_ / name, error);
      }
    }
    throw;
  }
}

void write_whole_file(const fs::path& path, const std::function<void(const fs::path&)>& write) {
  try {
    if (!path.has_filename() || (fs::exists(path) && !fs::is_regular_file(path))) {
      throw OutputError(path.string() + ": is not a regular file. Name one");
    }
    StagedFolder staged(fs::absolute(path).parent_path());
    write(staged.reserve(path.filename().string()));
    staged.commit();
  } catch (const std::system_error& error) {
    throw OutputError(path.string() + ": " + error.code().message() + ". Choose another place");
  }
}

}  // namespace gridid::io
