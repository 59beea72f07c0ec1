#include "base/names.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <string>

namespace gridid::base {
namespace {

template <std::size_t Count>
using Names = std::array<std::string_view, Count>;

// In the order of the enumerators.
constexpr Names<4> kind_names{"line", "switch", "regulator", "transformer"};
constexpr Names<4> status_names{"estimated", "bounded", "unobservable", "partial"};
constexpr Names<2> quantity_names{"voltage", "current"};
constexpr std::array action_names{"opened", "closed", "changed"};
constexpr std::array change_names{"switch",    "line",  "transformer", "open-phase", "tap",
                                  "capacitor", "fault", "other",       "phase",      "load"};

template <class Enum, std::size_t Count>
std::optional<Enum> named(const Names<Count>& names, std::string_view name) {
  const auto index = std::ranges::find(names, name) - names.begin();
  if (index == std::ssize(names)) {
    return std::nullopt;
  }
  return static_cast<Enum>(index);
}

}  // namespace

std::string_view name_of(BranchKind kind) { return kind_names.at(static_cast<std::size_t>(kind)); }

std::string_view name_of(Status status) {
  return status_names.at(static_cast<std::size_t>(status));
}

std::string_view name_of(ChangeAction action) {
  return action_names.at(static_cast<std::size_t>(action));
}

std::string_view name_of(ChangeKind kind) {
  return change_names.at(static_cast<std::size_t>(kind));
}

std::optional<BranchKind> branch_kind_named(std::string_view name) {
  return named<BranchKind>(kind_names, name);
}

std::optional<Status> status_named(std::string_view name) {
  return named<Status>(status_names, name);
}

std::string_view name_of(OperationKind kind) {
  return name_of(kind == OperationKind::tap         ? ChangeKind::tap
                 : kind == OperationKind::capacitor ? ChangeKind::capacitor
                                                    : ChangeKind::switching);
}

std::string_view name_of(Quantity quantity) {
  return quantity_names.at(static_cast<std::size_t>(quantity));
}

std::optional<Quantity> quantity_named(std::string_view name) {
  return named<Quantity>(quantity_names, name);
}

std::string name_some(const std::vector<std::string>& names) {
  const std::ptrdiff_t shown = std::min<std::ptrdiff_t>(std::ssize(names), 5);
  std::string text = fmt::format("{}", fmt::join(names.begin(), names.begin() + shown, ", "));
  if (shown < std::ssize(names)) text += fmt::format(" and {} more", std::ssize(names) - shown);
  return text;
}

std::string in_words(const std::vector<Change>& changes) {
  std::vector<std::string> words;
  words.reserve(changes.size());
  for (const Change& change : changes) {
    words.push_back(fmt::format("{}{}{} {} ({})", change.from, change.to.empty() ? "" : "-",
                                change.to, name_of(change.action), name_of(change.kind)));
    if (!change.alike.empty()) words.back() += fmt::format(" or at {}", name_some(change.alike));
    if (change.between) {
      words.back() +=
          fmt::format(" or elsewhere between {} and {}", change.between->from, change.between->to);
    }
  }
  return words.empty() ? "nothing" : fmt::format("{}", fmt::join(words, ", "));
}

std::optional<Node> node_named(std::string_view name) {
  if (name.size() < 3 || name[name.size() - 2] != '.' || name.back() < '1' || name.back() > '3') {
    return std::nullopt;
  }
  return Node{.bus = std::string(name.substr(0, name.size() - 2)), .phase = name.back() - '0'};
}

}  // namespace gridid::base
