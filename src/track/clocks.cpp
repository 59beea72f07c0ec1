#include "track/clocks.hpp"

#include <algorithm>
#include <cmath>
#include <deque>

#include "estimate/sensors.hpp"
#include "linalg/products.hpp"
#include "linalg/sparse_builder.hpp"

namespace gridid::track {
namespace {

/// In radians. So wide a prior has no pull, and covers a glitch too.
constexpr double kAnyAngle = 0.03;

/// Of a unit vector: less is left of one that others span.
constexpr double kRepeated = 1e-6;

/// Brings the sample to the angle of the usual one.
Complex turn_towards(const Window& usual, const Window& sample) {
  return std::polar(1.0, std::arg(sample.voltages.col(0).dot(usual.voltages.col(0))));
}

}  // namespace

Clocks::Clocks(const Grid& grid, Deviations deviations, const Sample& usual) : usual_(usual) {
  const Index nodes = usual.values.voltages.rows();
  std::vector<estimate::Device> devices;
  for (const network::BusNodes& bus : grid.buses()) {
    estimate::Device& device =
        devices.emplace_back(estimate::Device{.channels = {}, .clock = kAnyAngle});
    for (const Index node : bus.nodes)
      device.channels.insert(device.channels.end(), {node, nodes + node});
  }
  // An event's own current turns with its clock too, which the axes do not know.
  constexpr double kLooseCurrents = 2e-3;
  deviations.current += kLooseCurrents * usual.values.currents.cwiseAbs();
  deviations.axes =
      estimate::axes_of(linalg::stacked(usual.values.voltages, usual.values.currents), devices);
  along_ = estimate::errors_along(deviations.axes, grid.admittance());
  whitener_.emplace(whitener_of(grid, deviations));
}

bool Clocks::suits(const Sample& sample) const {
  // Each round of `settle` leaves about this share of the last.
  constexpr double kMostChange = 0.15;
  const Matrix before = usual_.values.currents.cwiseProduct(usual_.values.voltages.conjugate());
  const Matrix now = sample.values.currents.cwiseProduct(sample.values.voltages.conjugate());
  return sample.missing == usual_.missing && (now - before).norm() < kMostChange * before.norm();
}

double Clocks::settle(Window& sample, const Grid& grid, const Matrix& open) const {
  constexpr int kMostRounds = 6;
  constexpr double kFinestAngle = 1e-5;
  Matrix left;
  for (int round = 0; round < kMostRounds; ++round) {
    left = linalg::remainder(linalg::real_over_imaginary(whitener_->errors(sample)), open);
    const Index half = left.rows() / 2;
    const Matrix multipliers =
        whitener_->multipliers(left.topRows(half) + Complex(0, 1) * left.bottomRows(half));
    const Eigen::VectorXd angles =
        2 * kAnyAngle * linalg::adjoint_product(along_, multipliers).real();
    for (Index k = 0; const network::BusNodes& bus : grid.buses()) {
      const Complex back = std::polar(1.0, -angles(k++));
      sample.voltages(bus.nodes, 0) *= back;
      sample.currents(bus.nodes, 0) *= back;
    }
    if (angles.cwiseAbs().maxCoeff() < kFinestAngle) break;
  }
  return left.squaredNorm();
}

void Clocks::list_causes(const Grid& grid) {
  // A fault or an open branch leaves an angle free, and must not stand in for a bank or a tap.
  constexpr double kUnusual = 40;
  const Matrix& voltages = usual_.values.voltages;
  const auto add = [&](const NodeList& nodes, const Matrix& errors, double surprise) {
    const Matrix all = linalg::real_over_imaginary(whitener_->signature(nodes, errors).whole());
    causes_.push_back(
        {linalg::orthonormal_basis(
             all * all.colwise().norm().cwiseMax(1e-30).cwiseInverse().asDiagonal(), 1e-9),
         surprise});
  };
  for (const network::BusNodes& bus : grid.buses()) {
    const Matrix bank = (Complex(0, 1) * voltages(bus.nodes, 0)).asDiagonal();
    add(bus.nodes, bank, 0);
    add(bus.nodes, linalg::with_quadratures(bank), kUnusual);
  }
  for (const auto& [site, known] : grid.branches()) {
    const network::SeriesElement& element = known.element;
    const Matrix rises = element.stamp.rightCols(std::ssize(element.to_nodes)) *
                         voltages(element.to_nodes, 0).asDiagonal();
    // A tap changes what is drawn before it too.
    const Matrix drawn = Matrix::Identity(rises.rows(), std::ssize(element.from_nodes));
    add(element.nodes(), linalg::side_by_side({rises, linalg::with_quadratures(drawn)}),
        known.branch.kind == BranchKind::line ? kUnusual : 0);
    add(element.nodes(), linalg::with_quadratures(rises), kUnusual);
  }
}

const Matrix& Clocks::best_cause(const Matrix& errors, const Matrix& open) const {
  // About what each value of a cause gains by chance, as the best of many.
  constexpr double kWorthOfValue = 3;
  const Matrix left = linalg::remainder(errors, open);
  std::vector<double> worths;
  worths.reserve(causes_.size());
  for (const auto& [cause, surprise] : causes_) {
    const Matrix beside =
        open.cols() == 0 ? cause
                         : linalg::orthonormal_basis(linalg::remainder(cause, open), kRepeated);
    worths.push_back(linalg::product(beside, left, linalg::As::adjoint).squaredNorm() - surprise -
                     kWorthOfValue * static_cast<double>(beside.cols()));
  }
  return causes_[std::ranges::max_element(worths) - worths.begin()].basis;
}

void Clocks::turn_back(Window& sample, const Grid& grid, double limit) {
  // A bound on the work.
  constexpr std::size_t kMostCauses = 4;
  const Complex turn = turn_towards(usual_.values, sample);
  const Window read{turn * sample.voltages, turn * sample.currents, 1};
  const Matrix errors = linalg::real_over_imaginary(whitener_->errors(read));
  std::deque<const Matrix*> chosen;
  const auto span_of_chosen = [&] {
    std::vector<Matrix> all{Matrix(errors.rows(), 0)};
    for (const Matrix* cause : chosen) all.push_back(*cause);
    return linalg::orthonormal_basis(linalg::side_by_side(all), kRepeated);
  };
  for (std::size_t count = 0; count <= kMostCauses; ++count) {
    Window turned = read;
    if (settle(turned, grid, span_of_chosen()) <= limit) {
      sample = {turned.voltages / turn, turned.currents / turn, 1};
      return;
    }
    if (causes_.empty()) list_causes(grid);
    chosen.push_back(&best_cause(errors, span_of_chosen()));
    // The earlier ones were chosen to take up some of this one too.
    for (std::size_t k = 0; k < count; ++k) {
      chosen.pop_front();
      chosen.push_back(&best_cause(errors, span_of_chosen()));
    }
  }
}

}  // namespace gridid::track
