#include "search/krylov.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "backend/blocking.hpp"
#include "search/cost.hpp"

namespace lowspan::detail {

template <class T>
KrylovSearch<T>::KrylovSearch(Source<T>& a, const Plan& plan, SearchState& state, Method method)
    : state_(state), method_(method), finder_(a, plan) {
  finder_.observe([&state](const Progress& progress) { return state.monitor.report(progress); },
                  target().max_rank);
}

template <class T>
std::optional<Subspace<T>> KrylovSearch<T>::run() {
  if (!approach()) return std::nullopt;
  const Index b = finder_.plan().block_size;
  grow_by(first_check() - finder_.rank());
  while (true) {
    RitzPairs ritz = measured(0);
    find_pairs(ritz);
    const Assessment found = assess(ritz, target());
    state_.forecast.rank = found.rank;
    state_.forecast.scales = found.scales;
    const bool resolves = resolves_values(method_, state_.problem, found.scales) &&
                          resolves_error(method_, state_.problem, found.scales);
    if (!resolves && !finder_.cancelled()) {
      state_.forecast.vectors = taken_;
      state_.forecast.rule_out(method_);
      return std::nullopt;
    }
    if (must_stop()) return hand_over(ritz);
    const bool is_krylov = finder_.plan().directions == Directions::krylov;
    // Gaussian blocks, which the caller has asked for, would take very long to reach the best rank.
    const bool will_do = !is_krylov && found.rank < target().max_rank && !target().spectral &&
                         !target().residual_tol;
    if (found.excess <= 1 || will_do) {
      if (!is_krylov || !may_hide_copies(ritz, target(), found.rank, b)) return hand_over(ritz);
      state_.forecast.least_block = 2 * b;
      state_.forecast.vectors = 2 * taken_;
      return std::nullopt;
    }
    const Index ahead = vectors_ahead(found.excess);
    if (gives_way(ahead)) return std::nullopt;
    const Index limit = make_room(ritz, found.rank);
    grow_by(std::min(ahead, limit - finder_.rank()));
  }
}

// Until the basis could hold the result, there is no point in looking at its Ritz pairs.
template <class T>
bool KrylovSearch<T>::approach() {
  while (!holds_target() && !must_stop()) {
    if (target().tolerance && finder_.rank() >= 2 * finder_.plan().block_size) {
      const Index needed =
          std::min(finder_.rank() + vectors_to_reach_tolerance(), target().max_rank);
      state_.forecast.rank = needed * 5 / 6;
      if (gives_way(needed * 5 / 4 - finder_.rank())) return false;
    }
    grow_by(1);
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
           target().cut(std::ranges::max(rows) / total_squares());
  }
  const double level = square(std::max(*target().tolerance - 14 * target().eps, 0.0));
  return measured(level).outside <= level;
}

// Rows only get smaller, so the first figure is sure. The second assumes that the error falls
// geometrically. A cliff in the spectrum would prove it wrong, so it is trusted only so far ahead.
template <class T>
Index KrylovSearch<T>::vectors_to_reach_tolerance() const {
  const auto size = static_cast<double>(finder_.rank());
  if (target().spectral) return finder_.rank() / 4;
  const auto newest = finder_.ledger().rows().subspan(finder_.newest().first);
  const double energy = std::accumulate(newest.begin(), newest.end(), 1e-300) /
                        static_cast<double>(newest.size()) / total_squares();
  const double outside = finder_.ledger().squares(finder_.rank()) / total_squares();
  const double limit = square(std::max(target().tolerance.value_or(0), 10 * target().eps));
  // A subtracted error that is near its drift says nothing.
  if (outside <= limit || (!has_probed_ && outside < 100 * eps<T>)) return 0;
  const double sure = (outside - limit) / energy;
  const double likely = outside / energy * std::log(outside / limit);
  return std::lround(std::min({likely, std::max(sure, 4 * size), state_.problem.m}));
}

// Where a check is cheap it follows each block. Where it is dear, the first waits for the size at
// which a spectrum like 1/i converges: twice a fixed rank, or a sixth more than reaches a
// tolerance.
template <class T>
Index KrylovSearch<T>::first_check() const {
  const Index size = finder_.rank();
  const auto rows = finder_.ledger().rows();
  const double outside = finder_.ledger().squares(size);
  const Index b = finder_.plan().block_size;
  if (size == 0) return size;
  // So little may be left outside the basis that it is worth fewer rows than the rank may be off
  // by.
  Index cut = std::min(size, target().max_rank);
  const double limit =
      target().spectral ? 0 : square(target().tolerance.value_or(0)) * total_squares();
  while (cut > 1 && finder_.ledger().squares(cut - 1) <= limit) --cut;
  const double spare = limit > 0 ? rank_margin * static_cast<double>(cut) + 1 : 1;
  if (outside <= spare * rows[cut - 1]) return size;
  const bool fixed = size >= target().max_rank;
  const Index usual = fixed ? 2 * target().max_rank : size * 7 / 6;
  const double dear = 4 * vectors_per_check(method_, state_.problem, usual, b);
  const Index least = fixed ? target().max_rank + b : size;
  // On a device a check costs as much as many blocks, so the first should be the only one.
  const Index planned = state_.problem.device ? usual * 3 / 2 + b : usual - b * 3 / 4;
  return std::max(least, std::min(planned, size + std::lround(dear)));
}

// The excess falls geometrically, at the rate seen since the last check. Before there is one, it is
// taken to halve with every 5% that the basis grows, as it does on a spectrum like 1/i.
template <class T>
Index KrylovSearch<T>::vectors_ahead(double excess) {
  const auto taken = static_cast<double>(taken_);
  double per_halving = 0.05 * taken;
  if (checked_at_ > 0) {
    const double halvings = std::max(std::log2(last_excess_ / excess), 1e-3);
    per_halving = (taken - static_cast<double>(checked_at_)) / halvings;
  }
  checked_at_ = taken_;
  last_excess_ = excess;
  // Convergence speeds up, so a cheap check comes early, and a dear one a little late.
  const double dear =
      vectors_per_check(method_, state_.problem, finder_.rank(), finder_.plan().block_size);
  const double expected = std::min(per_halving * std::log2(excess), taken);
  return std::lround(std::min(0.5 * expected + 2 * dear, expected + 0.3 * std::min(dear, taken))) +
         1;
}

template <class T>
void KrylovSearch<T>::grow_by(Index count) {
  if (count <= 0 || must_stop()) return;
  const Index before = finder_.rank();
  count = std::min(count, state_.problem.max_basis.value_or(taken_ + count) - taken_);
  finder_.grow_to(round_up(before + count, finder_.plan().block_size));
  taken_ += finder_.rank() - before;
}

template <class T>
bool KrylovSearch<T>::gives_way(Index ahead) {
  Forecast& forecast = state_.forecast;
  forecast.running = method_;
  forecast.done = taken_;
  forecast.vectors = std::min(taken_ + ahead, state_.problem.max_basis.value_or(taken_ + ahead));
  const Method next = choose_method(state_.problem, forecast);
  forecast.running.reset();
  if (next != method_) forecast.rule_out(method_);
  return next != method_;
}

// Subtraction serves while its drift is small beside the error, or beside the `level` that matters.
template <class T>
RitzPairs KrylovSearch<T>::measured(double level) {
  const ErrorLedger& ledger = finder_.ledger();
  const Index size = finder_.rank();
  const bool is_bound = finder_.source().magnitude().at_least.has_value();
  RitzPairs ritz{.eps = ledger.unit() / ledger.norm()};
  if (size == finder_.full_rank()) return ritz;
  const double drift = ledger.drift_from(total_squares()) / total_squares();
  if (level == 0 && target().tolerance) level = square(*target().tolerance);
  const bool cancels = std::max(ledger.squares(size) / total_squares(), level) < 20 * drift;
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
bool KrylovSearch<T>::is_at_floor() const {
  const ErrorLedger& ledger = finder_.ledger();
  // An error that has been subtracted from an estimate can read zero long before it is.
  const bool is_known = finder_.rank() > 0 && ledger.drift(finder_.rank()) == 0;
  return method_.is_last_resort() && is_known &&
         (target().tolerance || finder_.rank() >= target().max_rank) &&
         ledger.squares(finder_.rank()) <= square(ledger.floor());
}

template <class T>
bool KrylovSearch<T>::must_stop() const {
  return finder_.rank() == finder_.full_rank() || finder_.cancelled() || is_at_floor() ||
         taken_ >= state_.problem.max_basis.value_or(taken_ + 1);
}

template <class T>
Subspace<T> KrylovSearch<T>::hand_over(const RitzPairs& ritz) {
  const bool is_last = method_.is_last_resort();
  const bool is_final = finder_.cancelled() || (is_last && must_stop());
  // Once a result has missed, or if none can follow, the exact step gets all that there is.
  const Index count = is_final || state_.forecast.least_basis > 0
                          ? std::min(finder_.rank(), target().max_rank)
                          : target().vectors_for(ritz.squares, ritz.outside + ritz.slack);
  Subspace<T> found = vectors(count);
  found.squares.assign(ritz.squares.begin(), ritz.squares.begin() + count);
  found.is_final = is_final;
  found.history = finder_.history(finder_.rank());
  state_.forecast.vectors = taken_;
  if (is_last) state_.forecast.least_basis = finder_.rank() * 4 / 3 + 1;
  return found;
}

template <class T>
Matrix<T> KrylovSearch<T>::lift(ConstView<Wide<T>> z) {
  return finder_.lift(to_device(finder_.source().queue(), z));
}

template <class T>
Matrix<T> KrylovSearch<T>::combine_rows(ConstView<Wide<T>> z) {
  Queue<T>& queue = finder_.source().queue();
  return product(queue, adjoint(finder_.b(finder_.rank())), to_device(queue, z));
}

LOWSPAN_INSTANTIATE(KrylovSearch);

}  // namespace lowspan::detail
