#pragma once

#include <Eigen/Core>
#include <filesystem>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

struct gzFile_s;

namespace gridid::io {

/// Rows of a time and numbers, in digits that read back exactly, compressed if the name ends in
/// `.gz`. Throws std::system_error.
class CsvWriter {
 public:
  CsvWriter(const std::filesystem::path& path, const std::vector<std::string>& names);

  /// NaN is missing.
  void write(double time, const Eigen::Ref<const Eigen::RowVectorXd>& values);
  /// The file is whole only after this.
  void finish();

 private:
  void put(std::string_view text);

  std::unique_ptr<gzFile_s, int (*)(gzFile_s*)> file_;
  std::string row_;
};

}  // namespace gridid::io
