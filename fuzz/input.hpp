#pragma once

#include <unistd.h>

#include <filesystem>
#include <string>

#include "gridid/error.hpp"
#include "io/text/staged_folder.hpp"

namespace gridid {

/// Calls `read` on a file of these bytes. Only an InputError may come of it.
template <class Read>
void read_as_file(const std::string& name, const std::string& bytes, Read read) {
  const auto path = std::filesystem::temp_directory_path() / (std::to_string(getpid()) + name);
  io::write_bytes(path, bytes);
  try {
    read(path);
  } catch (const InputError&) {
    // A refusal is a right answer.
  }
  std::filesystem::remove(path);
}

}  // namespace gridid
