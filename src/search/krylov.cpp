#include "search/krylov.hpp"

#include <algorithm>
#include <cmath>

namespace lowspan::detail {

template <class T>
KrylovSearch<T>::KrylovSearch(Source<T>& a, const Plan& plan, const SearchState& state,
                              Method method)
    : state_(state),
      target_(state.target()),
      method_(method),
      finder_(a, plan),
      schedule_(method, state.problem, finder_.ledger(), plan.block_size),
      outlook_(state.forecast) {
  finder_.observe([&state](const Progress& progress) { return state.monitor.report(progress); },
                  target().max_rank);
}

template <class T>
Attempt<T> KrylovSearch<T>::run() {
  if (!approach()) return ended(Reason::too_costly);
  grow_by(schedule_.first_check() - finder_.rank());
  while (true) {
    RitzPairs ritz = measured(0);
    find_pairs(ritz);
    Assessment found = assess(ritz, target());
    outlook_ = {found.scales, found.rank, taken_};
    if (const std::optional<Reason> reason = reason_to_end(ritz, found))
      return ended(*reason, ritz);
    const Index ahead = schedule_.vectors_ahead(taken_, found.excess);
    if (is_too_costly(ahead)) return ended(Reason::too_costly);
    const Index limit = make_room(ritz, found.rank);
    grow_by(std::min(ahead, limit - finder_.rank()));
  }
}

template <class T>
std::optional<Reason> KrylovSearch<T>::reason_to_end(const RitzPairs& ritz, Assessment& found) {
  if (!resolves(method_, state_.problem, found.scales) && !finder_.cancelled())
    return Reason::too_coarse;
  if (must_stop()) return Reason::finished;
  const bool is_krylov = finder_.plan().directions == Directions::krylov;
  // Gaussian blocks, which the caller has asked for, would take very long to reach the best rank.
  if (!is_krylov && found.rank < target().max_rank && !target().spectral && !target().residual_tol)
    return Reason::finished;
  const Completeness test(ritz, target(), found.rank);
  // The call will be finished in double precision, so further vectors would be wasted.
  is_blurred_ = is_krylov && state_.problem.request.unresolved != nullptr && test.is_blurred();
  if (is_blurred_) return Reason::finished;
  return found.excess <= 1 ? test_completeness(test, ritz, found) : std::nullopt;
}

template <class T>
std::optional<Reason> KrylovSearch<T>::test_completeness(const Completeness& test,
                                                         const RitzPairs& ritz, Assessment& found) {
  if (test.is_certain()) return Reason::finished;
  const Index wanted = target_.values_wanted;
  if (finder_.plan().directions != Directions::krylov)
    return wanted > 0 ? Reason::unproven : Reason::finished;
  const std::optional<Block> copies = test.blind_spot(finder_.plan().block_size);
  if (!copies && wanted == 0) return Reason::finished;
  const Recurrence<Wide<T>> grown = recurrence(ritz);
  if (copies) {
    needed_width_ = test.width_for(*copies, grown);
    return Reason::hidden_copies;
  }
  if (wanted < found.rank && test.is_crowded(grown)) {
    target_.values_wanted = target_.max_rank;
    found = assess(ritz, target_);
  }
  const Completeness leading(ritz, target_, std::min(found.rank, target_.values_wanted));
  found.excess = std::max(found.excess, leading.excess(grown));
  if (found.excess <= 1) return Reason::finished;
  if (failed_at_ == 0) {
    failed_at_ = taken_;
    schedule_.forget_rate();
  }
  // Values may lie too close for this block without being copies.
  if (taken_ <= tuned::patience * failed_at_) return std::nullopt;
  needed_width_ = 2 * finder_.plan().block_size;
  return Reason::hidden_copies;
}

// Until the basis could hold the result, there is no point in looking at its Ritz pairs.
template <class T>
bool KrylovSearch<T>::approach() {
  for (; !holds_target() && !must_stop(); grow_by(1)) {
    if (!target().tolerance || finder_.rank() < 2 * finder_.plan().block_size) continue;
    const double noise = has_probed_ ? 0 : tuned::subtraction_noise * eps<T>;
    const Index more = schedule_.vectors_to_tolerance(finder_.newest().first, noise);
    const Index needed = std::min(finder_.rank() + more, target().max_rank);
    outlook_.rank = tuned::rank_per_size.of(needed);
    if (is_too_costly(
            std::max(tuned::search_per_size.of(needed), schedule_.vectors_for_values(needed)) -
            finder_.rank()))
      return false;
  }
  return true;
}

template <class T>
bool KrylovSearch<T>::holds_target() {
  if (finder_.rank() < std::max<Index>(state_.forecast.least_basis, 1)) return false;
  if (finder_.rank() >= target().max_rank) return true;
  if (!target().tolerance) return false;
  const auto rows = finder_.ledger().rows();
  if (target().spectral) {
    return std::ranges::max(rows.subspan(finder_.newest().first)) / total_squares() <=
           search_level(target(), std::ranges::max(rows) / total_squares());
  }
  const double level = search_level(target(), 0);
  return measured(level).outside <= level;
}

template <class T>
void KrylovSearch<T>::grow_by(Index count) {
  if (count <= 0 || must_stop()) return;
  const Index before = finder_.rank();
  count = state_.problem.capped(taken_ + count) - taken_;
  finder_.grow_to(round_up(before + count, finder_.plan().block_size));
  taken_ += finder_.rank() - before;
}

template <class T>
bool KrylovSearch<T>::is_too_costly(Index ahead) {
  outlook_.vectors = state_.problem.capped(taken_ + ahead);
  Forecast supposed = state_.forecast;
  static_cast<Outlook&>(supposed) = outlook_;
  return choose_method(state_.problem, supposed, Running{method_, taken_}) != method_;
}

// Subtraction serves while its drift is small beside the error, or beside the `level` that matters.
template <class T>
RitzPairs KrylovSearch<T>::measured(double level) {
  const ErrorLedger& ledger = finder_.ledger();
  const Index size = finder_.rank();
  const bool is_bound = finder_.source().magnitude().at_least.has_value();
  RitzPairs ritz{.eps = ledger.unit() / ledger.norm(),
                 .data_noise = state_.problem.request.data_noise};
  if (size == finder_.full_rank()) return ritz;
  const double drift = ledger.drift_from(total_squares()) / total_squares();
  if (level == 0 && target().tolerance) level = square(*target().tolerance);
  const bool cancels =
      std::max(ledger.squares(size) / total_squares(), level) < tuned::probe_below * drift;
  if ((cancels || has_probed_) && !is_bound && !finder_.plan().given_gram && size > 0) {
    finder_.measure();
    has_probed_ = true;
  }
  ritz.outside = ledger.squares(size) / total_squares();
  // Sixteen probes are seldom off by more than a half, even if a single direction is left.
  ritz.slack = has_probed_ ? ritz.outside / 2 : ledger.drift(size) / total_squares();
  // A bound from probes must not steer the restarts, or it would no longer hold.
  if (is_bound && finder_.plan().form == Form::short_side) ritz.outside = 0, ritz.slack = 1;
  return ritz;
}

template <class T>
bool KrylovSearch<T>::must_stop() const {
  const ErrorLedger& ledger = finder_.ledger();
  // An error that has been subtracted from an estimate can read zero long before it is.
  const bool is_known = finder_.rank() > 0 && ledger.drift(finder_.rank()) == 0;
  const bool is_at_floor = method_.is_last_resort() && is_known &&
                           (target().tolerance || finder_.rank() >= target().max_rank) &&
                           ledger.squares(finder_.rank()) <= square(ledger.floor());
  return finder_.rank() == finder_.full_rank() || finder_.cancelled() || is_at_floor ||
         state_.problem.capped(taken_ + 1) <= taken_;
}

template <class T>
Attempt<T> KrylovSearch<T>::ended(Reason reason, const RitzPairs& ritz) {
  const Findings findings{reason, outlook_, needed_width_, finder_.rank()};
  if (reason != Reason::finished) return {std::nullopt, findings};
  const bool is_final = finder_.cancelled() || (method_.is_last_resort() && must_stop());
  // Once a result has missed, or if none can follow, the exact step gets all that there is.
  const Index count = is_final || state_.forecast.least_basis > 0
                          ? std::min(finder_.rank(), target().max_rank)
                          : vectors_for(target(), ritz.squares, ritz.outside + ritz.slack);
  const Matrix<Wide<T>> z = coordinates(count);
  Subspace<T> found{.u = lift(z),
                    .squares = {ritz.squares.begin(), ritz.squares.begin() + count},
                    .is_final = is_final,
                    .is_blurred = is_blurred_,
                    .error_growth = ritz.error_growth,
                    .history = finder_.history(finder_.rank())};
  if (has_rows() && !state_.problem.request.hermitian) found.w = combine_rows(z);
  return {std::move(found), findings};
}

template <class T>
Matrix<T> KrylovSearch<T>::start_along(const Axis& axis) {
  const Plan& plan = finder_.plan();
  Matrix<T> omega = queue().matrix(axis.here(), plan.block_size);
  axis.gaussian(queue(), {plan.seed, plan.substream}, omega);
  return omega;
}

// The squares could leave the range of T, so a copy of Y is scaled first.
template <class T>
Matrix<Wide<T>> KrylovSearch<T>::gram_of_panel(ConstView<T> y, double factor) {
  const double scale = std::ldexp(1.0, std::ilogb(factor));
  const Matrix<T> scaled = copy_of(queue(), y, Order::column_major, scale);
  Matrix<Wide<T>> gram =
      converted<Wide<T>>(to_host(queue(), product(queue(), adjoint(scaled), scaled)));
  finder_.source().row_axis().template sum_on_host<Wide<T>>(gram);
  host_queue<Wide<T>>().copy(gram, gram, square(factor / scale));
  return gram;
}

LOWSPAN_INSTANTIATE(KrylovSearch);

}  // namespace lowspan::detail
