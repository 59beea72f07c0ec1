#pragma once

#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

namespace CLI {  // NOLINT(readability-identifier-naming)
class App;
class Option;
}  // namespace CLI

// CLI11 is slow to compile, so only command_line.cpp sees it.
namespace gridid::app {

/// Options that do not go together, or the like. The program exits with 2.
class UsageError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

class Option {
 public:
  explicit Option(CLI::Option* option) : option_(option) {}

  Option& required();
  Option& group(const std::string& heading);
  Option& one_of(const std::vector<std::string>& words);
  Option& within(double least, double most);

 private:
  CLI::Option* option_;
};

class Command {
 public:
  explicit Command(CLI::App* command) : command_(command) {}

  /// `names` is "DATA" for an argument and "-o,--out" for an option; `value` is what help calls
  /// its value. command_line.cpp lists the types that a target can have.
  template <class Target>
  Option option(const std::string& names, Target& target, const std::string& value,
                const std::string& help);
  void flag(const std::string& names, bool& target, const std::string& help);
  void examples(const std::vector<std::string>& lines);

  /// Calls `run` if this command is chosen. The options write into what is returned.
  template <class Arguments>
  Arguments& runs(void (*run)(const Arguments&)) {
    const auto arguments = std::make_shared<Arguments>();
    on_parsed([arguments, run] { run(*arguments); });
    return *arguments;
  }

 private:
  void on_parsed(std::function<void()> action);

  CLI::App* command_;
};

class CommandLine {
 public:
  CommandLine();
  ~CommandLine();
  CommandLine(const CommandLine&) = delete;
  CommandLine& operator=(const CommandLine&) = delete;

  [[nodiscard]] Command add(const std::string& name, const std::string& job);
  /// Runs the command given, or prints help. Throws UsageError.
  void run(int argc, char** argv);

 private:
  std::unique_ptr<CLI::App> program_;
};

}  // namespace gridid::app
