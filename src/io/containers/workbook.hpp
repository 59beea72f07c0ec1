#pragma once

#include <string>
#include <vector>

#include "io/containers/zip_archive.hpp"
#include "io/text/line_reader.hpp"

namespace gridid::io {

[[nodiscard]] bool is_workbook(const ZipArchive& archive);

/// The sheet of an `.xlsx` that has the most cells, as CSV whose lines are its rows. The others are
/// named in `notices`. Throws InputError.
[[nodiscard]] InputFile unpack_workbook(const ZipArchive& archive, const std::string& name,
                                        std::vector<std::string>& notices);

}  // namespace gridid::io
