#include "told_grid.hpp"

#include <Eigen/LU>
#include <cmath>
#include <numbers>
#include <string>
#include <utility>

namespace gridid::testing {

double usual_angle(Index node) { return -2 * std::numbers::pi / 3 * static_cast<double>(node % 3); }

ToldGrid::ToldGrid(unsigned seed) : random_(seed) {
  const std::vector<int> phases{1, 2, 3};
  for (std::size_t bus = 0; bus < kBuses; ++bus) {
    truth.add({"b" + std::to_string(bus), phases, kVolts});
    if (bus == 0) continue;
    Matrix z(3, 3);
    for (Index i = 0; i < 3; ++i) {
      z(i, i) = Complex(uniform(0.3, 0.4), uniform(0.9, 1.1));
      for (Index j = 0; j < i; ++j) z(i, j) = z(j, i) = Complex(0.15, uniform(0.3, 0.5));
    }
    truth.elements.push_back({.from = bus == 1 ? 0 : 1 + random_() % (bus - 1),
                              .to = bus,
                              .windings = network::line_between(phases, phases, phases),
                              .turns = Eigen::VectorXcd::Ones(3),
                              .series = uniform(0.5, 1.5) * z});
  }
}

void ToldGrid::put_behind_delta() {
  has_three_wires_ = true;
  Matrix between(2, 3);
  between << 1, -1, 0, 0, 1, -1;
  network::Element& transformer = truth.elements.front();
  transformer.windings = {network::Connection::delta_delta, between, between};
  transformer.turns.setOnes(2);
  transformer.series = Complex(0.2, 1) * between * between.transpose();
  for (std::size_t bus = 1; bus < kBuses; ++bus)
    truth.buses[bus].shunt(network::Shunt::charging) = Complex(0, 1e-5) * Matrix::Identity(3, 3);
}

double ToldGrid::uniform(double low, double high) {
  return std::uniform_real_distribution(low, high)(random_);
}

Complex ToldGrid::gaussian() {
  std::normal_distribution normal;
  return {normal(random_), normal(random_)};
}

Matrix ToldGrid::wandering(Index rows, Index columns, double persistence) {
  Matrix series(rows, columns);
  for (Complex& value : series.reshaped()) value = gaussian();
  for (Index t = 1; t < columns; ++t) {
    series.col(t) =
        persistence * series.col(t - 1) + std::sqrt(1 - persistence * persistence) * series.col(t);
  }
  return series;
}

estimate::Window ToldGrid::record(Index samples, const network::State& state, double persistence) {
  constexpr Index kFed = kNodes - 3;
  const network::Network now = truth.in(state);
  const Matrix y = now.admittance();
  Matrix v = kVolts * (1 + 5e-4 * wandering(kNodes, samples, 0).array());
  Matrix i = Complex(-14, 5) * (1 + 0.3 * wandering(kNodes, samples, persistence).array());
  for (Index t = 0; t < samples; ++t) v.col(t) *= 1 + 0.003 * gaussian().real();
  for (Index node = 0; node < kNodes; ++node) {
    v.row(node) *= std::polar(1.0, usual_angle(node));
    i.row(node) *= std::polar(1.0, usual_angle(node));
  }
  for (Index first = 3; has_three_wires_ && first < kNodes; first += 3)
    i.middleRows(first, 3).rowwise() -= i.middleRows(first, 3).colwise().mean().eval();
  const Matrix driving = i.bottomRows(kFed) - Matrix(y.bottomLeftCorner(kFed, 3)) * v.topRows(3);
  v.bottomRows(kFed) =
      Matrix(Matrix(y.bottomRightCorner(kFed, kFed)).partialPivLu().solve(driving));
  i.topRows(3) = y.topRows(3) * v;
  i.conservativeResize(kNodes + std::ssize(flow_sensors), Eigen::NoChange);
  Index row = kNodes;
  for (const auto& [place, phase] : flow_sensors) {
    const network::Element& element = now.elements[place];
    const Matrix drop = element.windings.secondary * v.middleRows(now.buses[element.to].first, 3) -
                        element.ratio() * v.middleRows(now.buses[element.from].first, 3);
    const Matrix flow = element.admittance() * drop;
    i.row(row++) = Matrix(element.windings.secondary.transpose() * flow).row(phase);
  }
  return {v, i, static_cast<double>(samples)};
}

std::vector<estimate::Device> ToldGrid::devices(estimate::Device each) const {
  std::vector<estimate::Device> all;
  for (Index v = 0, i = kNodes; v < kNodes; v += 3, i += 3) {
    each.channels = {v, v + 1, v + 2, i, i + 1, i + 2};
    all.push_back(each);
  }
  for (Index k = 0; k < std::ssize(flow_sensors); ++k) {
    each.channels = {2 * kNodes + k};
    all.push_back(each);
  }
  return all;
}

estimate::Batch ToldGrid::read(estimate::Window window, const estimate::Device& each) {
  for (const estimate::Device& device : devices(each)) {
    for (Index t = 0; t < window.voltages.cols(); ++t) {
      const double late = device.clock * gaussian().real();
      for (const Index channel : device.channels) {
        const Complex error = gaussian();
        (channel < kNodes ? window.voltages(channel, t) : window.currents(channel - kNodes, t)) *=
            std::polar(1 + device.magnitude * error.real(), late + device.angle * error.imag());
      }
    }
  }
  estimate::Deviations noise = estimate::deviations_of(window, devices(each));
  return {std::move(window), std::move(noise)};
}

estimate::Problem ToldGrid::pose(std::vector<estimate::Batch> batches) {
  estimate::Problem problem{truth, Mask::Zero(kNodes), Mask::Zero(kNodes), std::move(batches),
                            flow_sensors};
  for (network::Element& element : problem.network.elements) {
    element.prior.ohms = uniform(0.5, 2) * std::abs(element.series(0));
    element.series =
        std::polar(element.prior.ohms, 0.8) * Matrix::Identity(element.units(), element.units());
  }
  return problem;
}

}  // namespace gridid::testing
