#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "gridid/model.hpp"
#include "gridid/update.hpp"

// How files and messages spell the parts of a model.
namespace gridid::base {

[[nodiscard]] std::string_view name_of(BranchKind kind);
[[nodiscard]] std::string_view name_of(Status status);
[[nodiscard]] std::string_view name_of(ChangeAction action);
[[nodiscard]] std::string_view name_of(ChangeKind kind);
[[nodiscard]] std::string_view name_of(OperationKind kind);
[[nodiscard]] std::string_view name_of(Quantity quantity);

/// A few names and a count of the rest, for a message.
[[nodiscard]] std::string name_some(const std::vector<std::string>& names);
/// Such as "671-692 opened (switch), 675 changed (capacitor)".
[[nodiscard]] std::string in_words(const std::vector<Change>& changes);

[[nodiscard]] std::optional<BranchKind> branch_kind_named(std::string_view name);
[[nodiscard]] std::optional<Status> status_named(std::string_view name);
[[nodiscard]] std::optional<Quantity> quantity_named(std::string_view name);
/// The inverse of `Node::name`.
[[nodiscard]] std::optional<Node> node_named(std::string_view name);

}  // namespace gridid::base
