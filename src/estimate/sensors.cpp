#include "estimate/sensors.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <unsupported/Eigen/FFT>
#include <utility>

#include "linalg/sparse_builder.hpp"
#include "linalg/subspace.hpp"

namespace gridid::estimate {
namespace {

constexpr Complex kTurn{0, 1};

/// The orthonormal cosine transform of each row, from Fourier's of the row and its mirror image. It
/// is real, so noise keeps its axes.
Matrix cosine_transform(Matrix rows) {
  const Index count = rows.cols();
  const auto length = static_cast<double>(2 * count);
  Eigen::FFT<double> fourier;
  std::vector<Complex> mirrored(2 * count);
  std::vector<Complex> spectrum;
  for (auto row : rows.rowwise()) {
    for (Index t = 0; t < count; ++t) mirrored[t] = mirrored[2 * count - 1 - t] = row(t);
    fourier.fwd(spectrum, mirrored);
    for (Index k = 0; k < count; ++k) {
      row(k) = spectrum[k] * std::polar(1 / std::sqrt(k == 0 ? 2 * length : length),
                                        -std::numbers::pi * static_cast<double>(k) / length);
    }
  }
  return rows;
}

}  // namespace

SparseMatrix axes_of(const Eigen::VectorXcd& means, const std::vector<Device>& devices) {
  linalg::SparseBuilder axes;
  Index count = 0;
  for (const auto& [channels, magnitude, angle, clock] : devices) {
    const Complex beyond = std::sqrt(std::abs(magnitude * magnitude - angle * angle)) *
                           (angle > magnitude ? kTurn : 1);
    for (const Index channel : channels) {
      if (beyond != 0.0) axes.add(channel, count++, beyond * means(channel));
    }
    if (clock == 0) continue;
    for (const Index channel : channels) axes.add(channel, count, clock * kTurn * means(channel));
    ++count;
  }
  return axes.matrix(means.size(), count);
}

Deviations deviations_of(const Window& window, const std::vector<Device>& devices) {
  const Matrix all = linalg::stacked(window.voltages, window.currents);
  const Eigen::VectorXcd means = all.rowwise().mean();
  const Eigen::VectorXd squares = all.cwiseAbs2().rowwise().mean();
  const Eigen::VectorXd variances = (all.colwise() - means).cwiseAbs2().rowwise().mean();
  Eigen::VectorXd circular = Eigen::VectorXd::Zero(all.rows());
  for (const auto& [channels, magnitude, angle, clock] : devices) {
    // An axis is that of the mean. On what varies, the same error has any direction.
    const double beyond = std::abs(magnitude * magnitude - angle * angle) + clock * clock;
    circular(channels) = (2 * std::pow(std::min(magnitude, angle), 2) * squares(channels) +
                          beyond * variances(channels))
                             .cwiseSqrt();
  }
  return {circular.head(window.voltages.rows()), circular.tail(window.currents.rows()),
          SparseMatrix(), axes_of(means, devices)};
}

Batch batch_of_meters(const Eigen::MatrixXd& volts, const Matrix& powers,
                      const Eigen::VectorXd& angles, const Mask& unclocked,
                      const std::vector<Device>& devices) {
  // In radians: more than a feeder turns its voltage by, so that the last estimate has no pull.
  constexpr double kUnknownAngle = 0.1;
  // Within a descent the currents keep their last angles, which are off by up to so much.
  constexpr double kStaleAngle = 0.01;
  const Index nodes = volts.rows();
  Window window{volts.cast<Complex>(), {}, static_cast<double>(volts.cols())};
  linalg::SparseBuilder axes;
  for (Index node = 0; node < nodes; ++node) {
    window.voltages.row(node) *= std::polar(1.0, angles(node));
    if (unclocked(node))
      axes.add(node, node, kUnknownAngle * kTurn * window.voltages.row(node).mean());
  }
  window.currents = powers.cwiseQuotient(window.voltages).conjugate();
  std::vector<Device> each;
  for (const Device& device : devices) {
    for (const Index channel : device.channels) {
      const double share = channel < nodes
                               ? device.magnitude
                               : std::max({device.magnitude, device.angle, kStaleAngle});
      each.push_back({{channel}, share, share});
    }
  }
  Deviations noise = deviations_of(window, each);
  noise.axes = axes.matrix(2 * nodes, nodes);
  return {.window = std::move(window),
          .noise = std::move(noise),
          .weights = Eigen::VectorXd::Ones(volts.cols())};
}

std::vector<Batch> in_bands(const Batch& samples) {
  // So many columns tell a band's noise well enough.
  constexpr Index kNarrowestBand = 8;
  const Window& window = samples.window;
  Batch like = samples;
  like.window = {};
  like.weights.resize(0);
  like.noise_raised_by = 1;
  std::vector<Batch> bands;
  const auto add_band = [&](const Matrix& columns) {
    like.window =
        Window{columns.topRows(window.voltages.rows()), columns.bottomRows(window.currents.rows()),
               static_cast<double>(columns.cols())}
            .compressed(samples.noise.has_axes());
    bands.push_back(like);
  };
  const Matrix spectrum = cosine_transform(linalg::stacked(window.voltages, window.currents));
  for (Index end = spectrum.cols(); end > 0;) {
    // Within a ratio of 2 to 3, even a random walk is nearly white.
    Index first = std::min(2 * end / 3, end - kNarrowestBand);
    if (first < kNarrowestBand) first = 0;
    add_band(spectrum.middleCols(first, end - first));
    end = first;
  }
  return bands;
}

}  // namespace gridid::estimate
