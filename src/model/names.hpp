#pragma once

#include <optional>
#include <string_view>

#include "gridid/model.hpp"
#include "gridid/update.hpp"

// How files and messages spell the parts of a model.
namespace gridid {

[[nodiscard]] std::string_view name_of(BranchKind kind);
[[nodiscard]] std::string_view name_of(Status status);
[[nodiscard]] std::string_view name_of(ChangeAction action);
[[nodiscard]] std::string_view name_of(ChangeKind kind);
[[nodiscard]] std::string_view name_of(Quantity quantity);

[[nodiscard]] std::optional<BranchKind> branch_kind_named(std::string_view name);
[[nodiscard]] std::optional<Status> status_named(std::string_view name);
[[nodiscard]] std::optional<Quantity> quantity_named(std::string_view name);
/// The inverse of `Node::name`.
[[nodiscard]] std::optional<Node> node_named(std::string_view name);

}  // namespace gridid
