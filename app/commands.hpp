#pragma once

#include <optional>
#include <string>

// The commands, apart from their parsing: CLI11 is slow to compile, so only main.cpp sees it.
namespace gridid::app {

struct IdentifyArguments {
  std::string data;
  std::string out;
  std::optional<std::string> source;
  std::optional<int> threads;
};

struct CompareArguments {
  std::string model;
  std::string truth;
  bool json = false;
};

void run_identify(const IdentifyArguments& arguments);
void run_compare(const CompareArguments& arguments);

}  // namespace gridid::app
