#include "track/blame.hpp"

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>
#include <vector>

#include "base/matrix.hpp"

namespace gridid::track {
namespace {

/// Places in the list of channels that could be at fault.
using Choice = std::vector<Index>;

constexpr std::size_t kMostChannels = 6;

class Blamer {
 public:
  Blamer(const Grid& grid, const Whitened& whitened, const BusSet& buses, const Habits& habits)
      : grid_(grid), window_(whitened.window), habits_(habits) {
    const Whitener& whitener = whitened.whitener;
    const Window& window = whitened.window;
    std::vector<Matrix> columns;
    for (const Index node : grid.nodes_of(buses)) {
      if (grid.hidden()(node)) continue;
      NodeList rows;
      Matrix column(grid.admittance().col(node).nonZeros(), 1);
      for (SparseMatrix::InnerIterator entry(grid.admittance(), node); entry; ++entry) {
        column(std::ssize(rows)) = -entry.value();
        rows.push_back(entry.row());
      }
      channels_.push_back({node, true});
      columns.push_back(whitener.signature(rows, column).whole());
      if (habits.current_steps(node) == 0 && window.currents.row(node).isZero(0)) continue;
      channels_.push_back({node, false});
      columns.push_back(whitener.signature({node}, Matrix::Ones(1, 1)).whole());
    }
    const std::vector<Matrix> reduced =
        linalg::triangular_blocks({linalg::side_by_side(columns), whitened.errors});
    const Index near = std::min(reduced[0].rows(), reduced[0].cols());
    signatures_ = reduced[0].topRows(near);
    errors_ = reduced[1].topRows(near);
    const double elsewhere = reduced[1].bottomRows(reduced[1].rows() - near).squaredNorm();
    const auto terms = [&](Index rows) { return static_cast<double>(rows) * window.samples; };
    allowed_ = std::min(1.5 * noise_bound(terms(near), 4),
                        1.15 * noise_bound(grid.equations() * window.samples, 5) - elsewhere);
  }

  [[nodiscard]] std::optional<Blame> run(const BusSet& buses) const {
    if (errors_.squaredNorm() < allowed_ || !(allowed_ > 0)) return std::nullopt;
    std::vector<Choice> choices;
    const Eigen::VectorXd left = left_by_each(signatures_, errors_);
    for (Index k = 0; k < left.size(); ++k) {
      if (left(k) < allowed_ + 1e-12 * errors_.squaredNorm()) choices.push_back({k});
    }
    if (std::optional<Blame> single = best_of(choices)) return single;
    choices = {greediest()};
    for (const std::size_t bus : buses) {
      choices.emplace_back();
      for (Index k = 0; k < std::ssize(channels_); ++k) {
        if (grid_.bus_of(channels_[k].node) == bus) choices.back().push_back(k);
      }
    }
    return best_of(std::move(choices));
  }

 private:
  [[nodiscard]] std::optional<Blame> best_of(std::vector<Choice> choices) const {
    std::optional<Blame> best;
    std::tuple<std::size_t, bool, double> best_rank;
    for (Choice& choice : choices) {
      if (!(misfit(choice) < allowed_)) continue;
      prune(choice);
      double cost = misfit(choice);
      Blame blame = judge(choice, cost);
      const std::tuple rank(choice.size(), !blame.is_plausible, cost);
      if (best && best_rank <= rank) continue;
      best = std::move(blame);
      best_rank = rank;
    }
    return best;
  }

  struct Channel {
    Index node;
    bool is_voltage;
  };

  static Eigen::VectorXd left_by_each(const Matrix& signatures, const Matrix& errors) {
    const Eigen::ArrayXd lengths = signatures.colwise().squaredNorm().transpose();
    const Eigen::ArrayXd along = signatures.adjoint().lazyProduct(errors).rowwise().squaredNorm();
    return errors.squaredNorm() - (lengths > 0).select(along / lengths, 0);
  }

  [[nodiscard]] Matrix basis_of(const Choice& choice) const {
    return linalg::orthonormal_basis(signatures_(Eigen::all, choice), 0);
  }
  [[nodiscard]] double misfit(const Choice& choice) const {
    return linalg::remainder(errors_, basis_of(choice)).squaredNorm();
  }

  [[nodiscard]] Choice greediest() const {
    Choice choice;
    while (choice.size() < kMostChannels) {
      const Matrix basis = basis_of(choice);
      const Matrix errors = linalg::remainder(errors_, basis);
      if (errors.squaredNorm() < allowed_) break;
      Matrix others = linalg::remainder(signatures_, basis);
      others(Eigen::all, choice).setZero();
      left_by_each(others, errors).minCoeff(&choice.emplace_back());
    }
    return choice;
  }

  void prune(Choice& choice) const {
    for (std::size_t k = choice.size(); k-- > 0 && choice.size() > 1;) {
      Choice fewer = choice;
      fewer.erase(fewer.begin() + static_cast<std::ptrdiff_t>(k));
      if (misfit(fewer) < allowed_) choice = std::move(fewer);
    }
  }

  /// Takes off `cost` what speaks for this choice in the currents' own course.
  [[nodiscard]] Blame judge(const Choice& choice, double& cost) const {
    const Eigen::VectorXd lengths = signatures_(Eigen::all, choice).colwise().norm();
    const Matrix units = signatures_(Eigen::all, choice) * lengths.cwiseInverse().asDiagonal();
    const Matrix offsets =
        lengths.cwiseInverse().asDiagonal() * linalg::least_squares(units, errors_, 0);
    Blame blame{.channels = Blind(window_.voltages.rows()), .problem = SensorProblem::frozen};
    for (Index k = 0; k < std::ssize(choice); ++k) {
      const auto [node, is_voltage] = channels_[choice[k]];
      (is_voltage ? blame.channels.voltage : blame.channels.current)(node) = true;
      const Matrix read = (is_voltage ? window_.voltages : window_.currents).row(node).transpose();
      const auto last = (is_voltage ? habits_.last.voltages : habits_.last.currents)(node);
      if ((read.array() == last).all() && last != 0.0) continue;
      blame.problem = SensorProblem::wrong;
      if (is_voltage) continue;
      const Matrix implied = read - offsets.row(k).transpose();
      const double leap = std::abs(read(0) - last);
      const double implied_leap = std::abs(implied(0) - last);
      const double step = std::sqrt(habits_.current_steps(node));
      if (implied_leap > std::max(leap, 3 * step)) blame.is_plausible = false;
      const double off_scale =
          linalg::remainder(read, linalg::orthonormal_basis(implied, 0)).norm() * lengths(k);
      const bool is_scaled = off_scale * off_scale < 1.5 * noise_bound(window_.samples, 4);
      if (implied_leap > leap / 2 || !is_scaled) blame.rules_out_shunt = false;
      const auto surprise = [&](double size) { return std::fmin(size * size / (step * step), 25); };
      cost += surprise(implied_leap) - surprise(leap) - (is_scaled && window_.samples > 1 ? 10 : 0);
    }
    return blame;
  }

  const Grid& grid_;
  const Window& window_;
  const Habits& habits_;
  std::vector<Channel> channels_;
  Matrix signatures_;  ///< of an error in each channel, on the few rows that they span
  Matrix errors_;      ///< on the same rows
  double allowed_;     ///< what noise can leave of those
};

}  // namespace

std::optional<Blame> blame_sensors(const Grid& grid, const Whitened& whitened,
                                   const BusSet& suspects, const Habits& habits) {
  BusSet buses = suspects;
  for (const std::size_t bus : suspects) {
    for (const std::size_t other : grid.neighbours(bus)) add_ends(buses, site_of(bus, other));
  }
  if (grid.hidden()(grid.nodes_of(buses)).all()) return std::nullopt;
  return Blamer(grid, whitened, buses, habits).run(buses);
}

}  // namespace gridid::track
