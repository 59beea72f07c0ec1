#include "track/few_sensors.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "base/constants.hpp"
#include "gridid/error.hpp"
#include "linalg/products.hpp"
#include "linalg/subspace.hpp"
#include "network/radial.hpp"

namespace gridid::track {
namespace {

using Eigen::VectorXcd;
using linalg::product;

/// Of its first size. No fault leaves so little for long.
constexpr double kDeadShare = 0.05;

Mask marked(Index size, const NodeList& nodes) {
  Mask mask = Mask::Zero(size);
  mask(nodes) = true;
  return mask;
}

/// A leak to ground gives what is cut off a voltage, of zero.
SparseMatrix with_leaks(const SparseMatrix& y) {
  const VectorXcd leaks = 1e-13 * (1 + y.diagonal().array().abs());
  return y + SparseMatrix(leaks.asDiagonal());
}

void require_branch(const Model& model, const std::string& from, const std::string& to) {
  const auto is_it = [&](const auto& one) {
    return std::minmax(one.from, one.to) == std::minmax(from, to);
  };
  if (std::ranges::none_of(model.branches, is_it) &&
      std::ranges::none_of(model.open_switches, is_it))
    throw InputError("a current is measured from " + from + " to " + to +
                     ", which no branch of the model joins. Correct either");
}

}  // namespace

std::vector<Index> known_in(const Eigen::VectorXd& reading) {
  std::vector<Index> known;
  for (Index k = 0; k < reading.size(); ++k) {
    if (std::isfinite(reading(k))) known.push_back(k);
  }
  return known;
}

FewSensors::FewSensors(const Model& model, const Mask& hidden, const VectorXcd& voltages,
                       const VectorXcd& currents, const std::vector<BusPair>& branches) {
  for (Index node = 0; node < hidden.size(); ++node) {
    if (hidden(node)) continue;
    voltages_.push_back(node);
    nodes_.push_back(model.nodes[node]);
    if (model.nodes[node].bus == model.source_bus && std::abs(currents(node)) > 0)
      supplies_.push_back(node);
  }
  currents_ = supplies_;
  std::set<std::pair<std::string, std::string>> taken;
  for (const auto& [from, to] : branches) {
    if (from == model.source_bus) continue;
    require_branch(model, from, to);
    // Its other end tells nothing new.
    if (to == model.source_bus || !taken.insert(std::minmax(from, to)).second) continue;
    for (const Index node : voltages_) {
      if (model.nodes[node].bus != from) continue;
      flows_[{node, to}] = std::ssize(voltages_) + std::ssize(currents_);
      currents_.push_back(node);
    }
  }
  for (const Index node : currents_) nodes_.push_back(model.nodes[node]);
  first_ = channels_of(voltages, currents);
  sizes_ = first_.cwiseAbs();
  // One that is silent or dead for now has no angle to give, and about the size of the others.
  constexpr double kLiveVolts = 10;
  const Index count = std::ssize(voltages_);
  const Mask is_live = sizes_.head(count).array() > kLiveVolts;
  first_.head(count) = is_live.select(first_.head(count), 0);
  sizes_.head(count) = is_live.select(
      sizes_.head(count), is_live.select(sizes_.head(count), base::kInfinite).minCoeff());
  auto amperes = sizes_.tail(currents_.size());
  if (!currents_.empty())
    amperes.setConstant(amperes.array().isFinite().select(amperes, 0).maxCoeff());
}

std::optional<Index> FewSensors::flow_from(Index node, const std::string& towards) const {
  const auto flow = flows_.find({node, towards});
  return flow == flows_.end() ? std::nullopt : std::optional(flow->second);
}

VectorXcd FewSensors::channels_of(const VectorXcd& voltages, const VectorXcd& currents) const {
  return linalg::stacked(voltages(voltages_), currents(currents_));
}

Eigen::VectorXd FewSensors::read(const VectorXcd& voltages, const VectorXcd& currents) const {
  VectorXcd values = channels_of(voltages, currents);
  Complex turn = 0;
  for (Index k = 0; k < std::ssize(voltages_); ++k) {
    if (std::abs(values(k)) > kDeadShare * sizes_(k)) {
      turn += first_(k) * std::conj(values(k)) / (sizes_(k) * sizes_(k));
    } else {
      values(k) = {base::kNan, base::kNan};
      for (const auto& [place, channel] : flows_) {
        if (place.first == voltages_[k]) values(channel) = values(k);
      }
    }
  }
  return as_readings(values * (turn / std::abs(turn)));
}

std::vector<std::string> FewSensors::dead_buses(const VectorXcd& voltages) const {
  std::map<std::string, bool> is_dead;
  for (Index k = 0; k < std::ssize(voltages_); ++k)
    is_dead.try_emplace(nodes_[k].bus, true).first->second &=
        std::abs(voltages(voltages_[k])) <= kDeadShare * sizes_(k);
  std::vector<std::string> buses;
  for (const auto& [bus, dead] : is_dead) {
    if (dead) buses.push_back(bus);
  }
  return buses;
}

std::string FewSensors::name_of(Index channel) const {
  return nodes_[channel].name() + (channel < std::ssize(voltages_) ? ".v" : ".i");
}

Eigen::MatrixXd FewSensors::as_readings(const Matrix& phasors) const {
  Eigen::MatrixXd readings(2 * size(), phasors.cols());
  readings << sizes_.cwiseInverse().asDiagonal() * phasors.real(),
      sizes_.cwiseInverse().asDiagonal() * phasors.imag();
  return readings;
}

VectorXcd FewSensors::phasors_of(const Eigen::VectorXd& reading) const {
  VectorXcd phasors(size());
  phasors.real() = reading.head(size()).cwiseProduct(sizes_);
  phasors.imag() = reading.tail(size()).cwiseProduct(sizes_);
  return phasors.array().isFinite().select(phasors, 0);
}

Response::Response(const Switchboard& board, const FewSensors& sensors)
    : sensors_(sensors),
      sources_(board.parts().buses[board.source()].nodes),
      predictor_(with_leaks(board.model().admittance),
                 marked(std::ssize(board.model().nodes), sources_)),
      typical_(VectorXcd::Zero(std::ssize(board.model().nodes))),
      balanced_(std::ssize(sources_)) {
  const Model& model = board.model();
  const Index nodes = typical_.size();
  const Index count = std::ssize(sensors.voltages());
  // Y is symmetric, so each row is the answer to one injection.
  probes_ = Matrix::Zero(nodes, sensors.size());
  for (Index k = 0; k < count; ++k) probes_(sensors.voltages()[k], k) = 1;
  for (Index k = count; const Index node : sensors.supplies())
    probes_.col(k++) = model.admittance.col(node);
  for (const network::SeriesElement& element : board.parts().series) {
    const NodeList ends = element.nodes();
    for (Index k = 0; k < std::ssize(ends); ++k) {
      const std::size_t far = k < std::ssize(element.from_nodes) ? element.to : element.from;
      if (const auto channel = sensors.flow_from(ends[k], board.parts().buses[far].name))
        probes_(ends, *channel) = element.stamp.col(k);
    }
  }
  by_injection_ = solve(Matrix::Zero(nodes, probes_.cols()), probes_).transpose();
  for (Index k = count; const Index node : sensors.supplies()) by_injection_(k++, node) = -1;

  Matrix units = Matrix::Zero(nodes, balanced_.size());
  for (Index p = 0; p < balanced_.size(); ++p) {
    units(sources_[p], p) = 1;
    balanced_(p) = network::balanced_phasor(model.nodes[sources_[p]].phase);
  }
  idle_ = solve(units, Matrix::Zero(nodes, units.cols()));
  by_source_ = product(probes_, idle_, linalg::As::transpose);

  std::map<std::string, Index> places;
  for (Index node = 0; node < nodes; ++node) {
    const std::size_t bus = board.parts().bus_of[node];
    if (bus == board.source() || !board.is_live(bus)) continue;
    places[model.nodes[node].name()] = node;
    // Without records, all draw alike.
    if (model.loads.empty()) typical_(node) = 1;
  }
  for (const Load& load : model.loads) {
    if (const auto place = places.find(load.node.name()); place != places.end())
      typical_(place->second) += load.volt_amperes;
  }
}

Matrix Response::solve(const Matrix& supply, const Matrix& currents) const {
  return supply - predictor_.errors(supply, currents);
}

VectorXcd Response::voltages_for(const VectorXcd& currents, const VectorXcd& channels) const {
  VectorXcd supply = VectorXcd::Zero(currents.size());
  supply(sensors_.voltages()) = channels.head(sensors_.voltages().size());
  supply = marked(supply.size(), sources_).select(supply, 0);
  return solve(supply, currents);
}

VectorXcd Response::channels() const { return product(probes_, voltages_, linalg::As::transpose); }

VectorXcd Response::load_currents() const {
  return (voltages_.array().abs() > 1).select(-loads_.cwiseQuotient(voltages_).conjugate(), 0);
}

void Response::operate_at(const Eigen::VectorXd& reading) {
  constexpr int kSweeps = 3;
  // Of a voltage.
  constexpr double kSupplyStep = 0.02;
  const VectorXcd channels = sensors_.phasors_of(reading);
  const Index count = std::ssize(sensors_.voltages());
  double watts = 0;
  for (Index k = count; const Index node : sensors_.supplies())
    watts += (channels(std::ranges::find(sensors_.voltages(), node) - sensors_.voltages().begin()) *
              std::conj(channels(k++)))
                 .real();
  const double recorded = typical_.real().sum();
  loads_ = watts > 0 && recorded > 0 ? watts / recorded * typical_ : typical_;
  // The supply that brings the measured voltages nearest to what they are.
  const VectorXcd idle = product(idle_, balanced_);
  const VectorXcd weights =
      (channels.head(count).array() != 0).select(channels.head(count).cwiseInverse(), 0);
  VectorXcd drops = VectorXcd::Zero(idle.size());
  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    if (sweep > 0) drops = solve(VectorXcd::Zero(idle.size()), load_currents());
    const VectorXcd unit = idle(sensors_.voltages()).cwiseProduct(weights);
    voltages_ =
        unit.dot((channels.head(count) - drops(sensors_.voltages())).cwiseProduct(weights)) /
            unit.squaredNorm() * idle +
        drops;
  }
  const Matrix each = kSupplyStep * by_source_ * voltages_(sources_).asDiagonal();
  const Complex across(0, 1);
  by_supply_ = sensors_.as_readings(
      linalg::side_by_side({each, across * each, kSupplyStep * across * channels}));
}

}  // namespace gridid::track
