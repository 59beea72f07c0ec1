#pragma once

#include <cstdio>
#include <memory>
#include <string>
#include <string_view>

#include "io/text/line_reader.hpp"

namespace gridid::io {

/// A temporary file that has no name, so that nothing is left behind however the program ends. All
/// members throw InputError.
class ScratchFile {
 public:
  /// `name` is what messages call its content.
  explicit ScratchFile(std::string name);

  void write(std::string_view bytes);
  [[nodiscard]] int descriptor() const { return fileno(file_.get()); }
  /// It lasts as long as the result and its copies.
  [[nodiscard]] InputFile finish() &&;

 private:
  [[noreturn]] void fail() const;

  std::string name_;
  std::shared_ptr<std::FILE> file_;
};

}  // namespace gridid::io
