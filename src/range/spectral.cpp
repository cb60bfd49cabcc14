#include "range/spectral.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "range/row_gram.hpp"
#include "source/difference.hpp"

namespace lowspan::detail {
namespace {

constexpr Index lanczos_width = 16;
/// The certificate's bound is at most this much above the truth, after the most steps it takes.
constexpr double tightest = 1.02;

/// After k steps of block Lanczos, ‖R‖₂ ≤ √θ·cosh(c / (2k − 1)) for all k at once, except with
/// probability `failure`. Returns c; docs/accuracy.md derives it.
double lanczos_constant(double dimension, double width, double failure) {
  const double tan_squared =
      (dimension + width) / 2 / std::pow(failure * std::tgamma(width / 2 + 1), 2 / width);
  return std::asinh(std::sqrt(tan_squared));
}

/// The smallest j for which the rows of B from j on have a norm below `limit`. Those are the
/// trailing blocks of limit²·I − B·Bᴴ that are positive definite.
template <class T>
Index rows_above(const Matrix<T>& gram, double limit) {
  const Index order = gram.rows();
  if (limit == 0) return 0;  // A is zero
  const Matrix<T> reversed = host_matrix<T>(order, order);
  for (Index j = 0; j < order; ++j) {
    for (Index i = j; i < order; ++i) reversed(i, j) = -gram(order - 1 - j, order - 1 - i);
    reversed(j, j) += square(limit);
  }
  return order - lapack::Routines<T>::cholesky(reversed);
}

}  // namespace

template <class T>
SpectralTarget<T>::SpectralTarget(Source<T>& a, const Options& options,
                                  std::function<void()> heartbeat)
    : a_(a),
      options_(options),
      heartbeat_(std::move(heartbeat)),
      underflow_(make_ledger(a, 0).underflow()) {
  const double full_rank = std::max(1.0, static_cast<double>(a.full_rank()));
  note_norm(a.magnitude().sure_norm() / std::sqrt(full_rank));
}

template <class T>
std::optional<double> SpectralTarget<T>::tolerance() const {
  return make_goal(options_, {a_.magnitude().scale, norm_}, 0).tolerance;
}

// The certificate's own products round at about this level.
template <class T>
double SpectralTarget<T>::floor() const {
  return 4 * eps<T> * norm_ + 2 * underflow_;
}

template <class T>
double SpectralTarget<T>::aim() const {
  const double room = tolerance().value_or(0) - floor();
  return std::max(room / tightest * std::pow(0.98, attempts_ + 0.5), floor());
}

template <class T>
double SpectralTarget<T>::certify(Operand<T> left, Operand<T> right, double limit,
                                  bool may_give_up) {
  if (a_.magnitude().norm == 0) return 0;
  ++attempts_;
  const Index width = std::min(lanczos_width, a_.full_rank());
  DifferenceSource<T> residual(a_, left, right);
  RangeFinder<T> lanczos(residual,
                         {.directions = Directions::krylov,
                          .block_size = width,
                          .expected_rank = 12 * width,
                          .seed = options_.seed,
                          .stream = Streams::certificates + static_cast<std::uint32_t>(attempts_)});
  // Each attempt has its own start, and the failure probabilities sum to 1e-10.
  const double c = lanczos_constant(static_cast<double>(residual.col_axis().size() * parts<T>),
                                    static_cast<double>(width * parts<T>),
                                    1e-10 / (attempts_ * (attempts_ + 1.0)));
  RowGram<T> gram;
  double upper = 0;
  for (const double looseness : {2.0, 1.1, 1.05, tightest}) {
    const double steps = std::ceil((c / std::acosh(looseness) + 1) / 2);
    lanczos.grow_to(static_cast<Index>(steps) * width, [&] {
      heartbeat_();
      return false;
    });
    const double lower = spectral_norm_from(gram.of(residual, lanczos.b(lanczos.rank())));
    const bool exhausted = lanczos.rank() == lanczos.full_rank();
    upper = lower * (exhausted ? 1 + 1e3 * eps<T> : std::cosh(c / (2 * steps - 1)));
    if (exhausted || (may_give_up && lower > limit)) break;
    if (looseness <= 1.1 && (upper <= limit || lower > limit)) break;
  }
  return upper + floor();
}

template <class T>
std::optional<Report> SpectralTarget<T>::conclude(Operand<T> left, Operand<T> right,
                                                  bool last_chance, bool cancelled) {
  const double limit = tolerance().value_or(std::numeric_limits<double>::infinity());
  const bool at_floor = tolerance() && aim() <= floor();
  const bool final = last_chance || at_floor || cancelled;
  double bound = certify(left, right, limit - floor(), !final);
  if (left.cols() == 0) bound = std::min(bound, a_.magnitude().norm + floor());
  if (bound > limit && !final) return std::nullopt;

  const Magnitude magnitude{a_.magnitude().scale, norm_};
  Report report = make_report({left.cols(), {bound, bound}, a_.full_rank(), cancelled},
                              make_goal(options_, magnitude, a_.full_rank()), magnitude);
  report.error_is_bound = true;
  return report;
}

template <class T>
Report reach_spectral(RangeFinder<T>& finder, const Options& options, Index min_rank) {
  const Goal goal = make_goal(options, {}, finder.full_rank());
  const Index max_rank = std::max(goal.max_rank, min_rank);
  SpectralTarget<T> target(finder.source(), options, [&finder] { finder.notify(); });
  const auto newest_block_is_small = [&] {
    if (finder.rank() == 0) return finder.ledger().norm() <= target.aim();
    const double largest =
        std::sqrt(std::ranges::max(finder.ledger().rows().subspan(finder.newest().first)));
    target.note_norm(largest);
    return largest <= target.aim();
  };
  RowGram<T> row_gram;
  finder.grow_to(max_rank, [&] { return goal.tolerance && newest_block_is_small(); });
  while (true) {
    // Rows past the cut show what the cut leaves behind.
    finder.grow_to(
        std::min(max_rank, round_up(finder.rank() * 6 / 5 + 1, finder.plan().block_size)));
    const auto gram = row_gram.of(finder.source(), finder.b(finder.rank()));
    target.note_norm(spectral_norm_from(gram));
    const Index suggested = goal.tolerance ? rows_above(gram, target.aim()) : max_rank;
    const Index rank = std::min(std::max(suggested, min_rank), std::min(finder.rank(), max_rank));
    const std::optional<Report> report =
        target.conclude(finder.q(rank), finder.b(rank), rank == max_rank, finder.cancelled());
    if (report) return *report;
  }
}

LOWSPAN_INSTANTIATE(SpectralTarget);
#define LOWSPAN_SPECTRAL(T) template Report reach_spectral(RangeFinder<T>&, const Options&, Index);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_SPECTRAL)

}  // namespace lowspan::detail
