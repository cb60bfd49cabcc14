#include "search/completeness.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "dense/eigenpairs.hpp"

namespace lowspan::detail {
namespace {

/// The squared length that this many standard normal numbers fall below with a probability of at
/// most `missed_probability`. For a = count/2, the χ² distribution at 2x is at most
/// e⁻ˣ·xᵃ / (Γ(a + 1)·(1 − x/(a + 1))), and the iteration approaches that root from below.
double implausible_weight(Index count) {
  const double a = static_cast<double>(count) / 2;
  double log_level = std::log(tuned::missed_probability);
  if (count % 2 == 1) log_level += std::log(std::numbers::pi) / 2;
  for (Index k = count; k > 0; k -= 2) log_level += std::log(static_cast<double>(k) / 2);
  double x = 0;
  for (int step = 0; step < 6; ++step) x = std::exp((log_level + x + std::log1p(-x / (a + 1))) / a);
  return 2 * x;
}

/// Takes the direction of `weight` out of the columns of X, and out of nothing if it has none.
template <class W>
void project_out(ConstView<W> weight, View<W> x) {
  Queue<W>& host = host_queue<W>();
  const double squares = squares_of(host, weight);
  if (squares > tiny && !x.empty())
    host.multiply(-1 / squares, weight, product(host, adjoint(weight), x), 1, x);
}

}  // namespace

template <class W>
Matrix<W> weights_from(ConstView<W> overlaps, const RitzPairs& ritz, double power) {
  std::vector<double> factors(overlaps.cols());
  for (Index j = 0; j < overlaps.cols(); ++j)
    factors[j] = std::pow(std::max(ritz.squares[j], square(ritz.eps)), -power);
  Matrix<W> weights = converted<W>(overlaps);
  scale_columns<W>(host_queue<W>(), weights, factors);
  return weights;
}

template <class W>
Matrix<W> root_of(ConstView<W> gram) {
  Eigenpairs<W> pairs(gram);
  std::vector<double> roots = pairs.values();
  for (double& value : roots) value = std::sqrt(std::abs(value));
  Matrix<W> root = pairs.vectors(gram.rows());
  scale_columns<W>(host_queue<W>(), root, roots);
  return root;
}

Completeness::Completeness(const RitzPairs& ritz, const Target& target, Index rank)
    : ritz_(ritz), rank_(rank) {
  const std::vector<double>& squares = ritz.squares;
  // In the spectral norm, the first value that is dropped decides whether the target is met.
  const bool has_cut = target.spectral && target.tolerance && rank < target.max_rank;
  const Index counted = std::min(rank + (has_cut ? 1 : 0), std::ssize(ritz.residuals));
  if (counted == 0) return;
  double last = squares[counted - 1];
  if (counted > rank) {
    const double level = std::max(last, search_level(target, squares[0]));
    last = rank > 0 ? std::min(level, squares[rank - 1]) : level;
  }
  const bool halves = target.wants_variances && !target.tolerance;
  margin_ = tuned::missed_accuracy / (halves ? 2 : 1) * last;
  // Whoever asks for accurate vectors wants them to belong to the right values.
  if (target.residual_tol) {
    const double resolution = std::max(*target.residual_tol, tuned::residual_floor * ritz.eps);
    margin_ =
        std::min(margin_, tuned::missed_residuals * resolution * std::sqrt(squares[0] * last));
  }
  margin_ = std::max(margin_, noise(last, 1) + value_floor(ritz));
  // A value beside a plateau of n others leaves only 1/√n of its distance in the remainder.
  const double blur = ritz.dropped * ritz.eps * std::sqrt(squares[0] * (ritz.outside + ritz.slack));
  if (blur > margin_ && has_room_above(last + margin_)) {
    is_blurred_ = blur > tuned::missed_accuracy * last;
    margin_ = blur;
  }
  least_ = last + margin_;

  const Index above = std::ranges::count_if(squares, [&](double x) { return x > least_; });
  if (!has_room_above(least_)) return;
  suspects_.push_back({least_, above});
  for (Index j = above - 1; j >= 0; --j) {
    if (!has_room_above((squares[j] + squares[j + 1]) / 2)) return;
    suspects_.push_back({squares[j], j});
  }
}

double Completeness::noise(double square, double units) const {
  const double value = units * ritz_.eps;
  const double largest = ritz_.squares[0];
  return value * (value + std::sqrt(largest * square)) + units * ritz_.solver_eps * largest;
}

// It never reaches the last value that counts, so a block that is wider than the rank is not blind.
double Completeness::window(double square) const {
  return std::min(tuned::copy_share * margin_ + noise(square, tuned::copy_noise),
                  (square - least_ + margin_) / 2);
}

// By Sylvester's law of inertia, A·Aᴴ has no more values above t than the basis has, if the Schur
// complement G + Σ r·rᴴ/(t − θ) stays below t. G is the part outside the basis, and the sum is over
// the Ritz pairs below t. The trace bounds that. The pairs whose residuals are not known lie at or
// below some θ, and raise the trace of G by a factor of at most t/(t − θ).
bool Completeness::has_room_above(double level) const {
  const std::vector<double>& squares = ritz_.squares;
  const Index known = std::ssize(ritz_.residuals);
  const double unknown = known < std::ssize(squares) ? squares[known] : 0;
  if (!(level > unknown)) return true;
  double trace = (ritz_.outside + ritz_.slack) * level / (level - unknown);
  for (Index j = known - 1; j >= 0 && squares[j] <= level && trace < level; --j)
    trace += square(ritz_.residuals[j]) / std::max(level - squares[j], tiny);
  return !(trace < level);
}

std::optional<Block> Completeness::blind_spot(Index block_size) const {
  for (std::size_t k = 1; k < suspects_.size(); ++k) {
    const double centre = suspects_[k].square;
    const auto [first, end] =
        std::equal_range(ritz_.squares.begin(), ritz_.squares.end(), centre,
                         [reach = window(centre)](double x, double y) { return x - y > reach; });
    if (end - first >= block_size) return Block{first - ritz_.squares.begin(), end - first};
  }
  return std::nullopt;
}

// The copies that were found hold the start's whole weight on that value, which is about one for
// each of its copies and each random number.
template <class W>
Index Completeness::width_for(Block copies, const Recurrence<W>& recurrence) const {
  const Index b = recurrence.weights.rows();
  const Index known = std::min(copies.count, recurrence.weights.cols() - copies.first);
  const double weight =
      squares_of(host_queue<W>(), recurrence.weights.col_range(copies.first, known));
  const double all = std::min(static_cast<double>(rank_ - copies.first),
                              tuned::copies_spare * weight / static_cast<double>(b * parts<W>));
  return std::max(2 * b, round_up(std::lround(all) + tuned::spare_width, tuned::spare_width));
}

template <class W>
bool Completeness::is_crowded(const Recurrence<W>& recurrence) const {
  const Index b = recurrence.weights.rows();
  const Index width = std::min(std::max(b, tuned::crowd_width), rank_);
  for (Index end = rank_; end >= width; end -= (width + 1) / 2) {
    const double weight =
        squares_of(host_queue<W>(), recurrence.weights.col_range(end - width, width));
    if (weight > tuned::crowd_weight * static_cast<double>(width * b * parts<W>)) return true;
  }
  return false;
}

// Away from the cut, M(λ) is large only through its poles. A pair adds about √b·ρ/|λ − θ|.
bool Completeness::is_alone(Index j, Index block_size) const {
  const std::vector<double>& squares = ritz_.squares;
  const Index end = std::min(j + block_size, std::ssize(ritz_.residuals));
  double poles = 0;
  for (Index i = std::max<Index>(j - block_size, 0); i < end; ++i) {
    const double distance = std::abs(squares[i] - squares[j]);
    if (i != j && distance <= window(squares[j])) return false;
    if (i != j) poles += ritz_.residuals[i] / distance;
  }
  return static_cast<double>(block_size) * square(poles / tuned::negligible_poles) <
         implausible_weight(block_size);
}

// The p nearest Ritz vectors explain p directions of the start's weight, and a further value would
// show in the other b − p. But a Ritz vector may itself mix a missing value at distance d with ones
// that lie ρ²/d to its other side. So the p must include all Ritz values out to there.
template <class W>
double Completeness::excess_at(Suspect suspect, const Recurrence<W>& recurrence) const {
  Queue<W>& host = host_queue<W>();
  const std::vector<double>& squares = ritz_.squares;
  const auto [centre, next] = suspect;
  const bool is_found = centre > least_;
  const double lambda =
      centre + (is_found ? ritz_.residuals[next] + noise(centre, tuned::value_noise) : 0);
  Matrix<W> bound = recurrence.cycles.back().at(lambda);
  for (Index k = std::ssize(recurrence.cycles) - 2; k >= 0; --k)
    bound = product(host, recurrence.cycles[k].at(lambda), bound);

  // M(λ), and then the weights of the nearest Ritz vectors as they are taken out.
  const Index b = bound.rows();
  const Matrix<W> both = host.matrix(b, 2 * b);
  host.copy(bound, both.col_range(0, b), std::pow(lambda, -recurrence.power));
  double least = HUGE_VAL;
  double reach = is_found ? window(centre) : -1;
  Index upper = next - 1;
  Index lower = next;
  for (Index p = 0; p < b; ++p) {
    const double above = upper >= 0 ? squares[upper] - centre : HUGE_VAL;
    const double below = lower < std::ssize(squares) ? centre - squares[lower] : HUGE_VAL;
    const double distance = std::min(above, below);
    if (distance > reach) {
      least = std::min(
          least, squares_of(host, both.col_range(0, b)) / implausible_weight((b - p) * parts<W>));
    }
    const Index j = above < below ? upper-- : lower++;
    if (least <= 1 || j >= recurrence.weights.cols()) break;
    reach = std::max(reach, distance + square(ritz_.residuals[j]) / std::max(distance, margin_));
    const View<W> weight = both.col_range(b + p, 1);
    host.copy(recurrence.weights.col_range(j, 1), weight, 1);
    for (Index k = 0; k < p; ++k) project_out<W>(both.col_range(b + k, 1), weight);
    project_out<W>(weight, both.col_range(0, b));
  }
  return least;
}

template <class W>
double Completeness::excess(const Recurrence<W>& recurrence) const {
  double tested = 0;
  for (const Suspect suspect : suspects_) {
    const bool is_found = suspect.square > least_;
    if (is_found && (suspect.square - tested <= noise(tested, tuned::value_noise) ||
                     is_alone(suspect.next, recurrence.weights.rows()))) {
      continue;
    }
    const double found = excess_at(suspect, recurrence);
    if (!(found <= 1)) return std::min(tuned::largest_excess, found);
    if (is_found) tested = suspect.square;
  }
  return 0;
}

#define LOWSPAN_COMPLETENESS(W)                                              \
  template Matrix<W> weights_from(ConstView<W>, const RitzPairs&, double);   \
  template Matrix<W> root_of(ConstView<W>);                                  \
  template Index Completeness::width_for(Block, const Recurrence<W>&) const; \
  template bool Completeness::is_crowded(const Recurrence<W>&) const;        \
  template double Completeness::excess(const Recurrence<W>&) const;
LOWSPAN_COMPLETENESS(double)
LOWSPAN_COMPLETENESS(std::complex<double>)

}  // namespace lowspan::detail
