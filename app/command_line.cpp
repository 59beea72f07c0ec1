#include "command_line.hpp"

#include <CLI/CLI.hpp>
#include <cstdint>
#include <optional>
#include <sstream>
#include <tuple>
#include <utility>

namespace gridid::app {

Option& Option::required() {
  option_->required();
  return *this;
}

Option& Option::group(const std::string& heading) {
  option_->group(heading);
  return *this;
}

Option& Option::one_of(const std::vector<std::string>& words) {
  option_->check(CLI::IsMember(words));
  return *this;
}

Option& Option::within(double least, double most) {
  option_->check([least, most](const std::string& text) {
    double value = 0;
    std::ostringstream problem;
    if (!CLI::detail::lexical_cast(text, value) || !(value >= least && value <= most)) {
      problem << text << " is not a number from " << least << " to " << most;
    }
    return problem.str();
  });
  return *this;
}

template <class Target>
Option Command::option(const std::string& names, Target& target, const std::string& value,
                       const std::string& help) {
  return Option(command_->add_option(names, target, help)->type_name(value));
}

using Text = const std::string&;
template Option Command::option(Text, std::string&, Text, Text);
template Option Command::option(Text, std::vector<std::string>&, Text, Text);
template Option Command::option(Text, std::optional<std::string>&, Text, Text);
template Option Command::option(Text, std::optional<int>&, Text, Text);
template Option Command::option(Text, std::optional<std::uint64_t>&, Text, Text);
template Option Command::option(Text, std::optional<double>&, Text, Text);

void Command::flag(const std::string& names, bool& target, const std::string& help) {
  command_->add_flag(names, target, help);
}

void Command::examples(const std::vector<std::string>& lines) {
  std::string footer = "Examples:";
  for (const std::string& line : lines) footer += "\n  " + line;
  command_->footer(footer);
}

void Command::on_parsed(std::function<void()> action) { command_->callback(std::move(action)); }

CommandLine::CommandLine()
    : program_(std::make_unique<CLI::App>(
          "Identify a distribution grid from its voltage and current phasors.", "gridid")) {
  program_->set_version_flag("--version", "gridid " GRIDID_VERSION);
  program_->footer(
      "Examples:\n"
      "  gridid identify examples/feeder.csv.gz -o out\n"
      "  gridid compare out examples/truth\n"
      "  gridid identify --help\n\n"
      "Exit status: 0 for success, 1 for input that cannot be used, 2 for a wrong command line.");
  // Requiring one here would hide a misspelled command behind "a subcommand is required".
  program_->require_subcommand(0, 1);
}

CommandLine::~CommandLine() = default;

Command CommandLine::add(const std::string& name, const std::string& job) {
  return Command(program_->add_subcommand(name, job));
}

void CommandLine::run(int argc, char** argv) {
  const auto with_pointer_to_help = [&](const std::string& problem) {
    const auto commands = program_->get_subcommands();
    const std::string command = commands.empty() ? "" : commands.front()->get_name() + ' ';
    return UsageError(problem + ". See 'gridid " + command + "--help'");
  };
  try {
    program_->parse(argc, argv);
    if (program_->get_subcommands().empty()) throw CLI::RequiredError("A command");
  } catch (const CLI::Success& request) {
    std::ignore = program_->exit(request);
  } catch (const CLI::ParseError& error) {
    throw with_pointer_to_help(error.what());
  } catch (const UsageError& error) {
    throw with_pointer_to_help(error.what());
  }
}

}  // namespace gridid::app
