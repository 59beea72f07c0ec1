#include "screen/cleaner.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <limits>
#include <memory>
#include <numeric>
#include <utility>

#include "base/constants.hpp"
#include "base/matrix.hpp"
#include "linalg/streaming_qr.hpp"
#include "recording/block_pipeline.hpp"
#include "screen/cells.hpp"
#include "screen/row_repair.hpp"

namespace gridid::screen {
namespace {

/// A voltage below this share of its usual size is dead.
constexpr double kDead = 0.05;

/// The rows of a block that lie in `stretch`.
Stretch rows_within(const Stretch& stretch, Index first, const recording::SampleBlock& block) {
  return {std::max<Index>(stretch.begin - first, 0),
          std::min(stretch.end - first, block.values.rows())};
}

Index count_missing(const Column& values) { return std::ranges::count_if(values, is_missing); }

/// Whether it has voltages, and all are dead. Such a sample obeys any grid, and tells nothing.
bool is_outage(const Eigen::RowVectorXcd& sample, const Relations& relations) {
  bool has_voltage = false;
  for (Index k = relations.loads; k < relations.channels(); ++k) {
    const Index channel = relations.order[k];
    if ((k >= relations.drivers && k < relations.balance) || is_missing(sample(channel))) continue;
    if (relations.rms(channel) > 0 && std::abs(sample(channel)) > kDead * relations.rms(channel))
      return false;
    has_voltage = true;
  }
  return has_voltage;
}

bool is_settled(const Relations& before, const Relations& after) {
  constexpr double kShare = 0.03;
  // Without noise, fills creep on for ever once they are near the floor.
  if (after.is_exact()) return before.log_volume() - after.log_volume() < 0.25;
  return before.order == after.order &&
         ((after.factor.diagonal().real().array() / before.factor.diagonal().real().array()) - 1)
                 .abs()
                 .maxCoeff() < kShare;
}

}  // namespace

struct Cleaner::Lane {
  explicit Lane(Index channels) : qr(channels) {
    found.missing = found.frozen = found.spikes = found.filled = recording::Counts::Zero(channels);
    found.first_outlier = std::numeric_limits<Index>::max();
  }

  void keep(const Matrix& values, const std::vector<Index>& rows) {
    found.samples += std::ssize(rows);
    qr.append(std::ssize(rows) == values.rows() ? values : Matrix(values(rows, Eigen::all)));
  }

  void merge(Lane other) {
    qr.merge(std::move(other.qr));
    found.samples += other.found.samples;
    found.missing += other.found.missing;
    found.frozen += other.found.frozen;
    found.spikes += other.found.spikes;
    found.filled += other.found.filled;
    found.outages += other.found.outages;
    found.wild += other.found.wild;
    found.outliers += other.found.outliers;
    found.first_outlier = std::min(found.first_outlier, other.found.first_outlier);
  }

  linalg::StreamingQr qr;
  Cleaned found;
};

Cleaner::Cleaner(BlockStore& store, std::optional<std::string> source_bus)
    : store_(&store),
      source_bus_(std::move(source_bus)),
      treatments_(store.layout().channels.size()) {}

Index Cleaner::enough_samples() const { return std::max<Index>(2 * std::ssize(treatments_), 100); }

Cleaned Cleaner::finish(std::vector<Lane>& lanes) const {
  recording::merge_lanes(lanes, store_->threads());
  Cleaned all = std::move(lanes[0].found);
  all.factor = std::move(lanes[0].qr).factor();
  lanes.clear();
  if (store_->whole().size() >= enough_samples()) {
    all.relations = find_relations(all.factor, all.samples, store_->layout(), source_bus_);
  }
  return all;
}

Cleaned Cleaner::survey() {
  const std::vector<recording::Channel>& channels = store_->layout().channels;
  std::vector<Lane> lanes(store_->lanes(), Lane(std::ssize(channels)));
  store_->read([&](std::size_t lane, const recording::SampleBlock& block) {
    const Matrix& values = block.values;
    const std::vector<Index> complete = complete_rows(values);
    Cleaned& found = lanes[lane].found;
    for (Index k = 0; k < values.cols(); ++k) {
      if (std::ssize(complete) < values.rows()) found.missing(k) += count_missing(values.col(k));
      found.frozen(k) += std::ssize(frozen_rows(values.col(k)));
      found.wild += std::ssize(wild_rows(values.col(k), channels[k].quantity));
    }
    lanes[lane].keep(values, complete);
    if (lane == 0 && values.rows() > excerpt_.rows()) excerpt_ = values;
  });
  return finish(lanes);
}

bool Cleaner::glance(Cleaned& surveyed) const {
  const Relations& relations = *surveyed.relations;
  const RowRepair repair(relations);
  std::vector<SegmentSums> sums(store_->lanes(), {store_->whole(), relations.channels()});
  std::atomic<bool> is_clean = true;
  store_->replay(
      store_->whole(), [&](std::size_t lane, Index first, const recording::SampleBlock& block) {
        const Index reference = relations.reference();
        const bool has_outage =
            block.values.col(reference).cwiseAbs().minCoeff() < kDead * relations.rms(reference);
        if (!is_clean || has_outage || repair.has_outlier(block.values)) {
          is_clean = false;
          return;
        }
        std::vector<Index> samples(block.values.rows());
        std::iota(samples.begin(), samples.end(), first);
        sums[lane].add(block.values, samples, reference);
      });
  if (!is_clean) return false;
  for (std::size_t k = 1; k < sums.size(); ++k) sums[0].merge(sums[k]);
  surveyed.steadier_part = sums[0].steadier_part(relations);
  return true;
}

Matrix Cleaner::treated(const Matrix& values, Index first, const Stretch& rows, Lane& lane) const {
  Matrix result = values;
  for (Index k = 0; k < values.cols(); ++k) {
    const auto gaps = [&] { return count_missing(result.col(k).segment(rows.begin, rows.size())); };
    const Index missing = gaps();
    lane.found.missing(k) += missing;
    if (treatments_[k].thaw) {
      blank(result, frozen_rows(values.col(k)), k);
      lane.found.frozen(k) += gaps() - missing;
    }
    // The one sample that belongs to the next block is given up, and filled in like any gap.
    if (const int lateness = treatments_[k].lateness; lateness != 0) {
      const Index shared = values.rows() - 1;
      result.col(k).segment(lateness > 0 ? 0 : 1, shared) =
          result.col(k).segment(lateness > 0 ? 1 : 0, shared).eval();
      blank(result, {lateness > 0 ? shared : 0}, k);
    }
  }
  for (const Stretch& other : left_out_) {
    const Stretch own{std::max<Index>(other.begin - first, 0),
                      std::min(other.end - first, values.rows())};
    if (own.size() > 0) result.middleRows(own.begin, own.size()).setConstant(base::kNan);
  }
  return result.middleRows(rows.begin, rows.size());
}

template <class Work>
Cleaned Cleaner::pass(const Stretch& stretch, const Work& work) const {
  std::vector<Lane> lanes(store_->lanes(), Lane(std::ssize(treatments_)));
  store_->replay(stretch, [&](std::size_t lane, Index first, const recording::SampleBlock& block) {
    const Stretch rows = rows_within(stretch, first, block);
    Matrix values = treated(block.values, first, rows, lanes[lane]);
    work(lane, lanes[lane], first + rows.begin, values);
  });
  return finish(lanes);
}

Cleaned Cleaner::start(const Stretch& stretch) const {
  const recording::SampleLayout& layout = store_->layout();
  const auto without_wild_cells = [&](bool fills) {
    return pass(stretch, [&](std::size_t, Lane& lane, Index, Matrix& values) {
      for (Index k = 0; k < values.cols(); ++k) {
        blank(values, wild_rows(values.col(k), layout.channels[k].quantity), k);
      }
      if (fills) {
        for (Index k = 0; k < values.cols(); ++k)
          lane.found.filled(k) += count_missing(values.col(k));
        fill_with_means(values, layout);
      }
      lane.keep(values, complete_rows(values));
    });
  };
  Cleaned complete = without_wild_cells(false);
  const bool is_exact = complete.relations && complete.relations->is_exact();
  if (is_exact || complete.samples >= std::min(enough_samples(), stretch.size())) return complete;
  return without_wild_cells(true);
}

std::vector<Index> Cleaner::mend(Matrix& values, Index first, const Relations& relations,
                                 const RowRepair& repair, bool fills, Cleaned& found) const {
  const auto is_needed = [&](Index channel) { return !fills || treatments_[channel].needed; };
  std::vector<Index> kept;
  std::vector<Index> gapped;
  const std::vector<RowRepair::Verdict> verdicts = repair.judge(values);
  for (Index row = 0; row < values.rows(); ++row) {
    if (is_outage(values.row(row), relations)) {
      ++found.outages;
      continue;
    }
    if (!verdicts[row].fits) {
      ++found.outliers;
      found.first_outlier = std::min(found.first_outlier, first + row);
      continue;
    }
    for (const Index channel : verdicts[row].spikes) {
      ++found.spikes(channel);
      blank(values, {row}, channel);
    }
    const std::vector<Index> gaps = gaps_in(values.row(row));
    if (!repair.can_fill(std::ssize(gaps)) || std::ranges::any_of(gaps, is_needed)) continue;
    if (!gaps.empty()) gapped.push_back(row);
    for (const Index channel : gaps) ++found.filled(channel);
    kept.push_back(row);
  }
  repair.fill(values, gapped, first);
  return kept;
}

Cleaned Cleaner::repair(const Stretch& stretch, const Relations& relations, bool fills) const {
  const RowRepair repair(relations);
  std::vector<SegmentSums> sums(store_->lanes(), {stretch, relations.channels()});
  Cleaned all = pass(stretch, [&](std::size_t index, Lane& lane, Index first, Matrix& values) {
    std::vector<Index> kept = mend(values, first, relations, repair, fills, lane.found);
    lane.keep(values, kept);
    const Matrix rows = values(kept, Eigen::all);
    for (Index& row : kept) row += first;
    sums[index].add(rows, kept, relations.reference());
  });
  for (std::size_t k = 1; k < sums.size(); ++k) sums[0].merge(sums[k]);
  if (all.relations) all.steadier_part = sums[0].steadier_part(*all.relations);
  return all;
}

Cleaned Cleaner::refine(const Stretch& stretch, Cleaned started) const {
  constexpr int kMostPasses = 30;
  // Exact samples lose nothing if some are left out, whereas a fill is only good to the floor.
  const bool has_complete_rows = (started.filled == 0).all();
  Cleaned now = std::move(started);
  for (int passes = 0; passes < kMostPasses && now.relations; ++passes) {
    Cleaned next =
        repair(stretch, *now.relations, !(has_complete_rows && now.relations->is_exact()));
    const bool is_done = next.relations && is_settled(*now.relations, *next.relations);
    now = std::move(next);
    if (is_done) break;
  }
  return now;
}

CleanSamples Cleaner::samples(const Stretch& stretch, const Cleaned& cleaned,
                              const Texture& texture) const {
  const bool fills = (cleaned.filled > 0).any();
  const auto relations = std::make_shared<const Relations>(*cleaned.relations);
  const auto repair = fills || cleaned.samples < stretch.size()
                          ? std::make_shared<const RowRepair>(*relations, texture)
                          : nullptr;
  // Behind a tap no channel tells the source's voltage, and the errors of filling it in would pass
  // for the steps of another tap. So those samples go, as long as most others remain.
  std::vector<Index> supply(relations->order.begin() + relations->loads,
                            relations->order.begin() + relations->drivers);
  if (2 * cleaned.filled(supply).sum() > cleaned.samples) supply.clear();
  const auto rows_of = [=, this](Index first, const recording::SampleBlock& block) {
    const Stretch rows = rows_within(stretch, first, block);
    Lane uncounted(relations->channels());
    Matrix values = treated(block.values, first, rows, uncounted);
    const Mask lacks_supply = values(Eigen::all, supply).unaryExpr(&is_missing).rowwise().any();
    std::vector<Index> kept =
        repair ? mend(values, first + rows.begin, *relations, *repair, fills, uncounted.found)
               : complete_rows(values);
    std::erase_if(kept, [&](Index row) { return lacks_supply(row); });
    values = values(kept, Eigen::all).eval();
    for (Index& row : kept) row += first + rows.begin;
    return SampleRows{std::move(kept), std::move(values)};
  };
  return {*store_, stretch, rows_of, *relations};
}

std::vector<Run> Cleaner::runs_of(const Stretch& stretch, const Relations& relations) const {
  const RowRepair repair(relations);
  std::vector<float> misfits(stretch.size());
  store_->replay(stretch, [&](std::size_t, Index first, const recording::SampleBlock& block) {
    const Stretch rows = rows_within(stretch, first, block);
    Lane uncounted(relations.channels());
    const Eigen::VectorXf found =
        repair.misfits(treated(block.values, first, rows, uncounted)).cast<float>();
    std::ranges::copy(found, misfits.begin() + (first + rows.begin - stretch.begin));
  });
  return cut_at_steps(stretch, misfits, repair.misfit_limit());
}

}  // namespace gridid::screen
