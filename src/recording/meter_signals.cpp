#include "recording/meter_signals.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "base/median.hpp"
#include "base/text.hpp"

namespace gridid::recording {

std::vector<Index> MeterSignals::heads() const {
  std::array<std::vector<Index>, 2> found;
  for (Index k = 0; k < size(); ++k) {
    if (terminals[k].is_head) found.at(terminals[k].is_phasor ? 1 : 0).push_back(k);
  }
  return found[0].empty() ? found[1] : found[0];
}

std::vector<Index> MeterSignals::customers() const {
  std::vector<Index> found;
  for (Index k = 0; k < size(); ++k) {
    if (!terminals[k].is_head) found.push_back(k);
  }
  return found;
}

std::vector<std::vector<Index>> MeterSignals::devices() const {
  std::vector<std::vector<Index>> found;
  for (const Index k : customers()) {
    const Terminal* last = found.empty() ? nullptr : &terminals[found.back().back()];
    if (last == nullptr || last->meter != terminals[k].meter ||
        last->is_phasor != terminals[k].is_phasor)
      found.emplace_back();
    found.back().push_back(k);
  }
  return found;
}

void MeterSignals::keep(const std::vector<Index>& some) {
  if (std::ssize(some) == size()) return;
  std::vector<Terminal> kept;
  kept.reserve(some.size());
  for (const Index k : some) kept.push_back(terminals[k]);
  terminals = std::move(kept);
  volts = volts(Eigen::all, some).eval();
  powers = powers(Eigen::all, some).eval();
  is_filled = is_filled(Eigen::all, some).eval();
}

int phase_labelled(std::string_view label) {
  std::string word = base::ascii_lowercase(base::trim_blanks(label));
  for (const std::string_view prefix : {"phase", "ph", "l"}) {
    if (word.starts_with(prefix)) word.erase(0, word.find_first_not_of(" _-", prefix.size()));
  }
  // A spreadsheet or a frame writes the numbers of a column with empty cells so.
  if (word.size() > 2 && word.find_first_of(".,") == 1 &&
      word.find_first_not_of('0', 2) == std::string::npos)
    word.resize(1);
  if (word.size() == 2 && word.back() == 'n') word.pop_back();
  const std::size_t place = std::string_view("123abcrstuvw").find(word);
  return word.size() == 1 && place != std::string_view::npos ? 1 + static_cast<int>(place % 3) : 0;
}

bool MeterSignals::shows_reactance(Index terminal) const {
  constexpr double kLeastApart = 0.05;
  const Eigen::VectorXd active = innovations(powers.col(terminal).real(), 0).normalized();
  const Eigen::VectorXd reactive = innovations(powers.col(terminal).imag(), 0).normalized();
  return (reactive - active.dot(reactive) * active).norm() > kLeastApart;
}

Eigen::MatrixXd innovations(const Eigen::Ref<const Eigen::MatrixXd>& series, double memory) {
  const Index later = series.rows() - 1;
  Eigen::MatrixXd all(series.rows(), series.cols());
  for (Index k = 0; k < all.cols(); ++k) {
    all(0, k) = 0;
    auto rest = all.col(k).tail(later);
    rest = series.col(k).tail(later) - memory * series.col(k).head(later);
    rest.array() -= rest.mean();
  }
  return all;
}

double memory_of(const Eigen::MatrixXd& series) {
  constexpr double kLongest = 0.95;
  const Index later = series.rows() - 1;
  std::vector<double> all{0};
  for (const auto& column : series.colwise()) {
    if (!column.isZero(0))
      all.push_back(column.tail(later).dot(column.head(later)) / column.squaredNorm());
  }
  return std::clamp(base::median(all), 0.0, kLongest);
}

}  // namespace gridid::recording
