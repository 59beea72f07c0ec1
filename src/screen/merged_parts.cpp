#include "screen/merged_parts.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <string>
#include <utility>

#include "base/matrix.hpp"
#include "base/names.hpp"
#include "linalg/blas.hpp"
#include "recording/leading_rows.hpp"
#include "screen/changes.hpp"

namespace gridid::screen {
namespace {

std::size_t samples_of(const Digest& digest) { return digest.screened.data.samples; }

/// The relations within `part`, between the channels that `whole` has.
std::optional<Relations> relations_in(const Digest& part, const Digest& whole) {
  const recording::CompressedRecording& data = part.screened.data;
  const std::vector<Index> loads = recording::injecting_nodes(whole.screened.data);
  if (data.voltages.rows() < std::ssize(data.nodes) + std::ssize(loads)) return std::nullopt;
  recording::SampleLayout layout = whole.layout;
  layout.channels.clear();
  for (std::size_t node = 0; node < layout.nodes.size(); ++node)
    layout.channels.push_back({Quantity::voltage, node, ""});
  for (const Index node : loads)
    layout.channels.push_back({Quantity::injection, static_cast<std::size_t>(node), ""});
  const std::vector<Index> places = places_in(layout, part.layout);
  const Matrix currents = data.currents(Eigen::all, places);
  return find_relations(
      linalg::side_by_side({data.voltages(Eigen::all, places), currents(Eigen::all, loads)}),
      static_cast<Index>(data.samples), layout, std::nullopt);
}

/// What the drivers leave of each follower, as a sum of squares.
Eigen::ArrayXd squares_left(const Relations& relations) {
  Eigen::ArrayXd left(relations.followers());
  for (Index k = relations.drivers; k < relations.channels(); ++k)
    left(k - relations.drivers) = relations.unexplained(k) * relations.rms(relations.order[k]);
  return static_cast<double>(relations.samples) * left.square();
}

/// Chow's test: one regression for both must fit nearly as well as one for each. Parts too short
/// for that pass, and their screening has said so.
bool show_one_grid(const Digest& a, const Digest& b, const Digest& both) {
  const std::optional<Relations> first = relations_in(a, both);
  const std::optional<Relations> second = relations_in(b, both);
  const std::optional<Relations> joint = relations_in(both, both);
  if (!first || !second || !joint || first->order != joint->order || second->order != joint->order)
    return true;
  const Eigen::ArrayXd apart = squares_left(*first) + squares_left(*second);
  const Eigen::ArrayXd variance = apart / static_cast<double>(joint->samples - 2 * joint->drivers);
  const auto shorter = static_cast<double>(std::min(first->samples, second->samples));
  return (squares_left(*joint) - apart <= 3 * shorter * variance).all();
}

/// Returns whether it went into one of them.
bool join(std::vector<Digest>& grids, const Digest& part) {
  for (Digest& grid : grids) {
    Digest both = merge(grid, part);
    if (!show_one_grid(grid, part, both)) continue;
    grid = std::move(both);
    return true;
  }
  return false;
}

}  // namespace

void MergedParts::add(const MergedParts& later) {
  constexpr std::size_t kMostGrids = 4;
  const linalg::SerialBlas serial;
  Digest earlier = whole ? std::move(*whole) : grids.front();
  std::vector<Digest> others;
  grid_count += later.grid_count;
  for (const Digest& part : later.grids) {
    if (join(grids, part)) {
      --grid_count;
    } else {
      others.push_back(part);
    }
  }
  grids.insert(grids.end(), others.begin(), others.end());
  std::ranges::stable_sort(grids, std::greater{}, samples_of);
  grids.resize(std::min(grids.size(), kMostGrids));
  if (grid_count > 1)
    whole = merge(std::move(earlier), later.whole ? *later.whole : later.grids.front());
}

Digest MergedParts::chosen() && {
  Digest& longest = grids.front();
  if (!whole) return std::move(longest);
  const std::optional<Relations> relations = relations_in(*whole, *whole);
  const double share = double(samples_of(longest)) / double(samples_of(*whole));
  if (relations && take_for_drift(*relations, grid_count, share, whole->screened.findings))
    return std::move(*whole);
  std::vector<std::string> others;
  for (std::size_t k = 1; k < grids.size(); ++k) others.push_back(grids[k].layout.name);
  longest.screened.findings.notices.push_back(fmt::format(
      "the grid changed between the files: only those like {} are used, with {} of {} samples, and "
      "not those like {}",
      longest.layout.name, samples_of(longest), samples_of(*whole), base::name_some(others)));
  return std::move(longest);
}

}  // namespace gridid::screen
