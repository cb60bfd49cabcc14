#include "range/spectral.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "range/block_size.hpp"
#include "range/margins.hpp"
#include "range/row_gram.hpp"
#include "range/tuning.hpp"
#include "source/difference.hpp"

namespace lowspan::detail {
namespace {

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
Certifier<T>::Certifier(Source<T>& a, const Target& target, std::uint64_t seed,
                        std::function<void()> heartbeat)
    : a_(a), target_(target), seed_(seed), heartbeat_(std::move(heartbeat)) {
  const double full_rank = std::max(1.0, static_cast<double>(a.full_rank()));
  note_norm(a.magnitude().sure_norm() / std::sqrt(full_rank));
}

template <class T>
double Certifier<T>::floor() const {
  return margin::certificate_rounding * eps<T> * norm_;
}

template <class T>
double Certifier<T>::aim() const {
  const double room = limit() - floor();
  return std::max(room / tuned::tightest * std::pow(tuned::lowering, attempts_ + 0.5), floor());
}

template <class T>
double Certifier<T>::certify(Operand<T> left, Operand<T> right, double limit, bool may_give_up) {
  if (a_.magnitude().norm == 0) return 0;
  ++attempts_;
  const Index width = std::min(certificate_width, a_.full_rank());
  DifferenceSource<T> residual(a_, left, right);
  RangeFinder<T> lanczos(
      residual, {.directions = Directions::krylov,
                 .block_size = width,
                 .expected_rank = 12 * width,
                 .seed = seed_,
                 .substream = Substreams::certificates + static_cast<std::uint32_t>(attempts_)});
  // Each attempt has its own start, and the failure probabilities sum to that of the call.
  const double c = lanczos_constant(static_cast<double>(residual.col_axis().size() * parts<T>),
                                    static_cast<double>(width * parts<T>),
                                    margin::failure_probability / (attempts_ * (attempts_ + 1.0)));
  RowGram<T> gram;
  double upper = 0;
  for (const double looseness : {2.0, 1.1, 1.05, tuned::tightest}) {
    const double steps = std::ceil((c / std::acosh(looseness) + 1) / 2);
    lanczos.grow_to(static_cast<Index>(steps) * width, [&] {
      heartbeat_();
      return false;
    });
    const double lower = spectral_norm_from(gram.of(residual, lanczos.b(lanczos.rank())));
    const bool exhausted = lanczos.rank() == lanczos.full_rank();
    upper = lower *
            (exhausted ? 1 + margin::exhausted_rounding * eps<T> : std::cosh(c / (2 * steps - 1)));
    if (exhausted || (may_give_up && lower > limit)) break;
    if (looseness <= 1.1 && (upper <= limit || lower > limit)) break;
  }
  return upper + floor();
}

template <class T>
std::optional<Report> Certifier<T>::conclude(Operand<T> left, Operand<T> right, bool last_chance,
                                             bool cancelled) {
  const double limit = target_.tolerance ? this->limit() : std::numeric_limits<double>::infinity();
  const bool at_floor = target_.tolerance && aim() <= floor();
  const bool final = last_chance || at_floor || cancelled;
  double bound = certify(left, right, limit - floor(), !final);
  if (left.cols() == 0) bound = std::min(bound, a_.magnitude().norm + floor());
  if (bound > limit && !final) return std::nullopt;

  return make_report(target_, {a_.magnitude().scale, a_.magnitude().norm, norm_}, left.cols(),
                     {bound, bound}, cancelled);
}

template <class T>
Report reach_spectral(RangeFinder<T>& finder, const Target& target) {
  const Index max_rank = target.max_rank;
  Certifier<T> certifier(finder.source(), target, finder.plan().seed,
                         [&finder] { finder.notify(); });
  const auto newest_block_is_small = [&] {
    if (finder.rank() == 0) return finder.ledger().norm() <= certifier.aim();
    const double largest =
        std::sqrt(std::ranges::max(finder.ledger().rows().subspan(finder.newest().first)));
    certifier.note_norm(largest);
    return largest <= certifier.aim();
  };
  RowGram<T> row_gram;
  finder.grow_to(max_rank, [&] { return target.tolerance && newest_block_is_small(); });
  while (true) {
    // Rows past the cut show what the cut leaves behind.
    finder.grow_to(std::min(max_rank, round_up(tuned::spectral_growth.of(finder.rank()) + 1,
                                               finder.plan().block_size)));
    const auto gram = row_gram.of(finder.source(), finder.b(finder.rank()));
    certifier.note_norm(spectral_norm_from(gram));
    const Index suggested = target.tolerance ? rows_above(gram, certifier.aim()) : max_rank;
    const Index rank = std::min({std::max(suggested, target.min_rank), finder.rank(), max_rank});
    const std::optional<Report> report =
        certifier.conclude(finder.q(rank), finder.b(rank), rank == max_rank, finder.cancelled());
    if (report) return *report;
  }
}

LOWSPAN_INSTANTIATE(Certifier);
#define LOWSPAN_SPECTRAL(T) template Report reach_spectral(RangeFinder<T>&, const Target&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_SPECTRAL)

}  // namespace lowspan::detail
