#pragma once

#include <cstdint>
#include <cstdio>
#include <deque>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>

#include "gridid/monitor.hpp"
#include "io/results/run_record.hpp"

namespace gridid::io {

/// A monitor's log of events and its current model. Whenever the process is killed, the folder
/// holds a whole model, and the next monitor completes the log. Throws OutputError.
class MonitorFolder {
 public:
  /// Writes nothing yet. It refers to both arguments.
  MonitorFolder(const Model& given, const MonitorOptions& options);

  struct Beginning {
    Model model;
    std::string remark;  ///< empty in a new folder
  };
  /// The folder's own model, if that descends from the given one and is not younger than `time`.
  [[nodiscard]] Beginning begin(double time);
  void record(const Event& event, const MonitorSummary& summary);
  /// Whether `add_residual` wants this sample: ever fewer, so that they stay a few hundred.
  [[nodiscard]] bool wants_residual(std::size_t sample) const { return sample % stride_ == 0; }
  void add_residual(const Residual& residual);
  void save(const Model& model, const MonitorSummary& summary);
  void finish(const Model& model, const MonitorSummary& summary);

 private:
  /// What model.json keeps for the next monitor.
  struct Bookmark {
    int run = 0;
    std::string origin;  ///< a checksum of the model that was given
    std::optional<double> changed_at;
    std::string last_change;       ///< its line of the log
    std::uintmax_t logged_at = 0;  ///< the log's size before that line
  };

  void open_log();
  void append(const std::string& line);
  void write(const Model& model, const MonitorSummary& summary, bool is_finished = false);
  /// Sample numbers start again in each run, so later runs mark their files.
  [[nodiscard]] std::string run_suffix() const;
  void add_file(const std::string& stem, const char* extension, const std::string& content);

  const Model& given_;
  const MonitorOptions& options_;
  std::filesystem::path path_;
  Bookmark bookmark_;
  std::deque<Json> events_;  ///< the latest
  std::vector<Residual> residuals_;
  std::size_t stride_ = 1;
  std::unique_ptr<std::FILE, int (*)(std::FILE*)> log_{nullptr, &std::fclose};
};

}  // namespace gridid::io
