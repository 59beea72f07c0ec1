#include "io/models/equipment.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "gridid/error.hpp"
#include "track/grid.hpp"

namespace gridid::io {
namespace {

Connection connection_of(const network::SeriesElement& element, const Branch& branch,
                         const std::vector<Node>& nodes) {
  const Eigen::MatrixXcd& ratio = element.ratio;
  const auto phase_of = [&](Eigen::Index node) { return nodes[node].phase; };
  if (!std::ranges::equal(element.from_nodes, element.to_nodes, {}, phase_of, phase_of))
    return Connection::other;
  const Eigen::Index phases = ratio.rows();
  const double to_ground = element.series.rowwise().sum().norm() / element.series.norm();
  const bool is_delta = phases == 3 && to_ground < 1e-3;
  if (ratio.isIdentity(1e-6) && !is_delta) return Connection::line;
  if (ratio.isDiagonal(1e-4) && ratio.imag().norm() < 1e-4 * ratio.norm() && !is_delta)
    return Connection::by_phase;
  // Three-phase windings treat all phases alike.
  const auto mean = std::polar(branch.ratio, branch.shift_deg * std::numbers::pi / 180);
  const auto is_like_mean = [&](std::complex<double> one) {
    return std::abs(one / mean - 1.0) < 2e-3;
  };
  if (phases != 3 || !std::ranges::all_of(branch.phase_ratios, is_like_mean))
    return Connection::other;
  if (std::abs(std::abs(branch.shift_deg) - 30) < 0.5)
    return is_delta ? Connection::wye_delta : Connection::delta_wye;
  if (std::abs(branch.shift_deg) > 0.5) return Connection::other;
  return is_delta ? Connection::delta_delta : Connection::other;
}

}  // namespace

Equipment::Equipment(const Model& model) {
  if (!(model.source_volts.value_or(0) > 0)) {
    throw InputError(
        "the model does not tell its voltage. Give that of the source, with --source-kv");
  }
  const track::Grid grid(model);
  network::Elements elements = network::split_into_elements(grid.model());
  buses = std::move(elements.buses);
  source = (std::ranges::find(buses, model.source_bus, &network::BusNodes::name) - buses.begin()) %
           buses.size();
  volts.assign(buses.size(), *model.source_volts);
  directions.resize(std::ssize(model.nodes));
  for (Eigen::Index k = 0; k < directions.size(); ++k)
    directions(k) = std::polar(1.0, -2 * std::numbers::pi / 3 * (model.nodes[k].phase - 1));
  const NodeList& fed = buses[source].nodes;
  constexpr double kHighestSplitVolts = 300;
  has_split_source =
      fed.size() == 2 && model.nodes[fed[1]].phase == 2 && volts[source] < kHighestSplitVolts;
  if (has_split_source) directions(fed[1]) = -directions(fed[0]);
  for (network::SeriesElement& element : elements.series) {
    const Eigen::VectorXcd passed =
        element.ratio * Eigen::VectorXcd(directions(element.from_nodes));
    for (Eigen::Index p = 0; p < passed.size(); ++p)
      directions(element.to_nodes[p]) = std::polar(1.0, std::arg(passed(p)));
    const Branch& branch = grid.branch_at(track::site_of(element.from, element.to))->branch;
    volts[element.to] =
        volts[element.from] * (branch.kind == BranchKind::transformer ? branch.ratio : 1);
    // The two halves of a split phase are opposed, so their mean ratio says nothing.
    if (branch.kind == BranchKind::transformer && passed.size() < 3) {
      volts[element.to] = volts[element.from] * passed.cwiseAbs().mean();
    }
    const Connection connection = connection_of(element, branch, model.nodes);
    Eigen::MatrixXcd impedance = network::impedance_of(element.series);
    series.push_back({std::move(element), branch, connection, std::move(impedance),
                      passed.size() == 3 ? branch.ratio : passed.cwiseAbs().mean()});
  }
}

}  // namespace gridid::io
