#include "screen/clean_samples.hpp"

#include <algorithm>
#include <utility>

#include "base/median.hpp"
#include "linalg/blas.hpp"
#include "linalg/products.hpp"
#include "linalg/share_out.hpp"

namespace gridid::screen {

CleanSamples::CleanSamples(const BlockStore& store, const Stretch& stretch, Repair repair,
                           const Relations& relations)
    : store_(store),
      stretch_(stretch),
      repair_(std::move(repair)),
      to_angle_(Eigen::VectorXcd::Zero(relations.channels())),
      means_(to_angle_) {
  for (const Index channel : relations.voltages()) {
    to_angle_(channel) = 1.0 / relations.mean(channel);
    devices_.try_emplace(store.layout().nodes[store.layout().channels[channel].node].bus, channel);
  }
  struct Lane {
    Eigen::VectorXcd sums;
    Index count = 0;
    std::map<Index, Eigen::RowVectorXcd> last_rows{};
    std::vector<SampleRows> kept{};
  };
  std::vector<Lane> all(lanes(), {means_});
  replay([&](std::size_t lane, const SampleRows& rows) {
    all[lane].sums += rows.values.colwise().sum();
    all[lane].count += rows.values.rows();
    all[lane].last_rows[rows.numbers.back()] = rows.values.bottomRows(1);
    if (store.keeps_blocks()) all[lane].kept.push_back(rows);
  });
  for (Lane& lane : all) {
    means_ += lane.sums;
    count_ += lane.count;
    last_rows_.merge(lane.last_rows);
    if (store.keeps_blocks()) kept_.push_back(std::move(lane.kept));
  }
  means_ /= static_cast<double>(count_);
}

SampleRows CleanSamples::prepared(Index first, const recording::SampleBlock& block) const {
  SampleRows rows = repair_(first, block);
  if (rows.numbers.empty()) return rows;
  const Eigen::VectorXcd turns = linalg::product(rows.values, to_angle_).array().sign().conjugate();
  rows.values = turns.asDiagonal() * rows.values;
  drop_glitches(rows);
  return rows;
}

void CleanSamples::drop_glitches(SampleRows& rows) const {
  // In radians: less is harmless, as its cosine is within the noise of 1.
  constexpr double kLeastGlitch = 0.015;
  constexpr double kOverTypical = 8;
  const Index count = rows.values.rows();
  if (count < 3) return;
  Mask is_sound = Mask::Ones(count);
  for (const auto& [bus, channel] : devices_) {
    const Eigen::ArrayXd angles = (rows.values.col(channel) * to_angle_(channel)).imag();
    const Eigen::ArrayXd steps = (angles.tail(count - 1) - angles.head(count - 1)).abs();
    const double most = std::max(kLeastGlitch, kOverTypical * base::median_of(steps));
    for (Index t = 0; t < count; ++t) {
      const Eigen::Array3d near = angles.segment<3>(std::clamp<Index>(t - 1, 0, count - 3));
      const double middle = near.sum() - near.minCoeff() - near.maxCoeff();
      is_sound(t) = is_sound(t) && std::abs(angles(t) - middle) < most;
    }
  }
  if (is_sound.all()) return;
  std::vector<Index> kept;
  for (Index k = 0; k < is_sound.size(); ++k) {
    if (!is_sound(k)) continue;
    rows.numbers[kept.size()] = rows.numbers[k];
    kept.push_back(k);
  }
  rows.numbers.resize(kept.size());
  rows.values = rows.values(kept, Eigen::all).eval();
}

void CleanSamples::replay(const Visit& visit) const {
  if (kept_.empty()) {
    return store_.replay(stretch_, [&](std::size_t lane, Index first, const auto& block) {
      if (const SampleRows rows = prepared(first, block); !rows.numbers.empty()) visit(lane, rows);
    });
  }
  linalg::share_out(lanes(), store_.threads(), [&](std::size_t lane) {
    const linalg::SerialBlas serial;
    for (const SampleRows& rows : kept_[lane]) visit(lane, rows);
  });
}

SampleRows CleanSamples::differences(const SampleRows& rows) const {
  SampleRows steps = rows;
  const Index later = rows.values.rows() - 1;
  steps.values.bottomRows(later) -= rows.values.topRows(later);
  if (const auto after = last_rows_.lower_bound(rows.numbers.front());
      after != last_rows_.begin()) {
    steps.values.row(0) -= std::prev(after)->second;
    return steps;
  }
  return {{rows.numbers.begin() + 1, rows.numbers.end()}, steps.values.bottomRows(later)};
}

}  // namespace gridid::screen
