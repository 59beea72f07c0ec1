#include "gridid/compare.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>
#include <tuple>
#include <utility>

#include "base/names.hpp"
#include "gridid/error.hpp"
#include "network/bus_matching.hpp"

namespace gridid::network {
namespace {

using Admittance = decltype(Model::admittance);
using NodeIndex = std::map<std::string, int>;
using Ends = std::pair<std::string, std::string>;

NodeIndex index_nodes(const Model& model) {
  NodeIndex index;
  for (const Node& node : model.nodes) {
    if (!index.emplace(node.name(), static_cast<int>(index.size())).second) {
      throw InputError(fmt::format("a model lists the node {} twice", node.name()));
    }
  }
  if (model.admittance.rows() != std::ssize(index) ||
      model.admittance.cols() != std::ssize(index)) {
    throw InputError("a model's admittance matrix must have one row and column for each node");
  }
  return index;
}

/// The nodes of `these` that `those` lacks, for a message. Empty if there are none.
std::string surplus(const NodeIndex& these, const NodeIndex& those, std::string_view owner) {
  std::vector<std::string> names;
  for (const auto& [name, position] : these) {
    if (!those.contains(name)) {
      names.push_back(name);
    }
  }
  return names.empty() ? "" : fmt::format("; only the {} has {}", owner, base::name_some(names));
}

/// The model's Y with its nodes in the truth's order.
Admittance aligned(const Model& model, const Model& truth) {
  const NodeIndex ours = index_nodes(model);
  const NodeIndex theirs = index_nodes(truth);
  const std::string differences = surplus(ours, theirs, "model") + surplus(theirs, ours, "truth");
  if (!differences.empty()) {
    throw InputError(fmt::format(
        "the nodes differ{}. Compare models of the same nodes, spelled alike", differences));
  }
  Eigen::PermutationMatrix<Eigen::Dynamic> order(model.admittance.rows());
  for (const auto& [name, position] : ours) {
    order.indices()(position) = theirs.at(name);
  }
  const Admittance rows_moved = order * model.admittance;
  return rows_moved * order.transpose();
}

/// The model with only the rows and columns of `nodes`.
Model restricted(const Model& model, const std::vector<Node>& nodes, std::string_view owner) {
  const NodeIndex all = index_nodes(model);
  Model part{nodes, Admittance(std::ssize(nodes), std::ssize(nodes)), model.branches, {}};
  const NodeIndex chosen = index_nodes(part);
  if (const std::string lacking = surplus(chosen, all, "list"); !lacking.empty()) {
    throw InputError(
        fmt::format("the {} lacks nodes to compare{}. List nodes that both have", owner, lacking));
  }
  Admittance selector(std::ssize(all), std::ssize(nodes));
  for (const auto& [name, position] : chosen) selector.insert(all.at(name), position) = 1;
  part.admittance = selector.transpose() * model.admittance * selector;
  return part;
}

/// The Frobenius norm of each nonzero block between two buses.
std::map<Ends, double> block_norms(const Admittance& matrix, const std::vector<Node>& nodes) {
  std::map<Ends, double> norms;
  for (Eigen::Index column = 0; column < matrix.outerSize(); ++column) {
    for (Admittance::InnerIterator entry(matrix, column); entry; ++entry) {
      const std::string& a = nodes[static_cast<std::size_t>(entry.row())].bus;
      const std::string& b = nodes[static_cast<std::size_t>(column)].bus;
      if (a != b && entry.value() != 0.0) {
        double& norm = norms[std::minmax(a, b)];
        norm = std::hypot(norm, std::abs(entry.value()));
      }
    }
  }
  return norms;
}

std::map<Ends, const Branch*> index_branches(const Model& model) {
  std::map<Ends, const Branch*> index;
  for (const Branch& branch : model.branches) {
    index.emplace(std::minmax(branch.from, branch.to), &branch);
  }
  return index;
}

/// Y does not say which end is nearer the source, but a list of branches does.
BusPair oriented(const Ends& ends, const std::map<Ends, const Branch*>& listed) {
  const auto found = listed.find(ends);
  return found == listed.end() ? BusPair{ends.first, ends.second}
                               : BusPair{found->second->from, found->second->to};
}

std::string describe(const std::vector<BusPair>& pairs, std::string_view label) {
  std::string text = fmt::format("{:<19}{}\n", label, pairs.size());
  for (const BusPair& pair : pairs) {
    text += fmt::format("  {} - {}\n", pair.from, pair.to);
  }
  return text;
}

}  // namespace

}  // namespace gridid::network

namespace gridid {

Comparison compare(const Model& given_model, const Model& given_truth) {
  // Matching takes for granted what these check.
  std::ignore = network::index_nodes(given_model);
  std::ignore = network::index_nodes(given_truth);
  Model model = given_model;
  Model truth = given_truth;
  network::match_buses(model, truth);
  const network::Admittance estimate = network::aligned(model, truth);
  network::Admittance error = estimate - truth.admittance;
  error.makeCompressed();

  Comparison result;
  for (const std::complex<double>& entry : error.coeffs()) {
    const double modulus = std::abs(entry);
    result.m1 += modulus;
    result.m2 = std::hypot(result.m2, modulus);
    result.largest_error = std::max(result.largest_error, modulus);
  }

  const auto estimated_blocks = network::block_norms(estimate, truth.nodes);
  const auto true_blocks = network::block_norms(truth.admittance, truth.nodes);
  auto error_blocks = network::block_norms(error, truth.nodes);
  const auto listed = network::index_branches(model);
  const auto truly_listed = network::index_branches(truth);
  for (const auto& [ends, norm] : true_blocks) {
    if (!estimated_blocks.contains(ends)) {
      result.missed.push_back(network::oriented(ends, truly_listed));
      continue;
    }
    result.branches.push_back(
        {.buses = network::oriented(ends, listed),
         .relative_error = error_blocks[ends] / norm,
         .status = listed.contains(ends) ? std::optional(listed.at(ends)->status) : std::nullopt});
  }
  for (const auto& [ends, norm] : estimated_blocks) {
    if (!true_blocks.contains(ends)) {
      result.invented.push_back(network::oriented(ends, listed));
    }
  }
  std::ranges::stable_sort(result.branches, std::greater{}, &BranchError::relative_error);
  return result;
}

Comparison compare(const Model& model, const Model& truth, const std::vector<Node>& nodes) {
  if (nodes.empty()) throw InputError("there are no nodes to compare. List at least one");
  const Model part = network::restricted(model, nodes, "model");
  return compare(part, network::restricted(truth, nodes, "truth"));
}

std::string Comparison::text() const {
  std::string text = fmt::format(
      "M1 (sum)           {:.4g} S\nM2 (Frobenius)     {:.4g} S\nLargest error      {:.4g} S\n", m1,
      m2, largest_error);
  text += network::describe(missed, "Branches missed") +
          network::describe(invented, "Branches invented");
  text += fmt::format("{:<19}{}, by relative error\n", "Branches found", branches.size());
  for (const BranchError& branch : branches) {
    text +=
        fmt::format("  {:.2e}  {} - {}", branch.relative_error, branch.buses.from, branch.buses.to);
    if (branch.status && *branch.status != Status::estimated) {
      text += fmt::format(" ({})", base::name_of(*branch.status));
    }
    text += '\n';
  }
  return text;
}

}  // namespace gridid
