#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>

#include "gridid/stream.hpp"
#include "io/recordings/phasor_columns.hpp"

// Which reader a file goes to. All throw InputError.
namespace gridid::io {

/// Empty if each option is spelled right.
[[nodiscard]] std::string problem_with(const ReadOptions& options);

/// One file of any format but the site file, or a stream's address.
[[nodiscard]] std::shared_ptr<const SampleSource> open_file(const std::string& data,
                                                            const FileRules& rules,
                                                            const StreamOptions& stream = {});

/// The signals of a table, a COMTRADE record or a stream as they stand. Empty for arrays and site
/// files, which name their nodes themselves.
[[nodiscard]] std::optional<Signals> read_signals(const std::string& data,
                                                  const ReadOptions& options,
                                                  const StreamOptions& stream);

/// Joins the devices of a site file.
[[nodiscard]] std::shared_ptr<const SampleSource> open_site(const std::filesystem::path& path,
                                                            const ReadOptions& options,
                                                            const StreamOptions& stream);

}  // namespace gridid::io
