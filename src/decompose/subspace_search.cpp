#include "decompose/subspace_search.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "source/dense.hpp"
#include "source/sweeps.hpp"

namespace lowspan::detail {
namespace {

/// What rotating the factors adds to their rounding error, in units of eps·‖A‖.
constexpr double rotation_rounding = 3;

/// Whether the rounding in a Gram matrix of order m leaves the values at the cut resolved.
template <class T>
bool gram_resolves(double tolerance, double norm, double m) {
  return square(tolerance) >= (10 * std::sqrt(m) * eps<T> + 1e4 * m * eps<double>)*square(norm);
}

}  // namespace

template <class T>
SubspaceSearch<T>::SubspaceSearch(Source<T>& a, const Options& options, bool wants_values)
    : a_(a),
      options_(options),
      threads_(options.threads.value_or(1)),
      goal_(make_goal(options, a.magnitude(), a.full_rank())),
      finder_(a, make_plan(a, options, Purpose::trimming)),
      route_{static_cast<double>(a.full_rank()), static_cast<double>(a.col_axis().size()),
             a.entries(), a.storage() == Storage::sparse},
      wants_values_(wants_values) {
  route_.needs_qr =
      goal_.tolerance && !gram_resolves<T>(*goal_.tolerance, a.magnitude().norm, route_.m);
  route_.speedup = a.queue().is_host() ? 1 : 30;
  if (options.norm == Norm::spectral) spectral_.emplace(finder_, options);
  finder_.observe(options.progress, goal_.max_rank);
  starts_whole() ? go_whole() : start_basis();
}

template <class T>
bool SubspaceSearch<T>::starts_whole() const {
  if (!may_go_whole() || goal_.max_rank == 0) return false;
  // A Gram matrix of this order costs about as much as the passes that a basis would.
  const bool narrow = a_.full_rank() <= 1024 && !route_.needs_qr;
  if (narrow && a_.storage() == Storage::streamed) return true;
  return wants_values_ &&
         (route_.whole_is_quick() || (narrow && goal_.tolerance && a_.storage() == Storage::dense));
}

template <class T>
void SubspaceSearch<T>::start_basis() {
  if (goal_.tolerance) {
    reach_tolerance();
  } else {
    grow_to(goal_.max_rank == 0 ? 0 : goal_.max_rank * 8 / 5 + 2 * finder_.plan().block_size);
  }
  if (!whole_ && !rows_) grow_to(0);
}

template <class T>
void SubspaceSearch<T>::reach_tolerance() {
  const ErrorLedger& ledger = finder_.ledger();
  const Index b = finder_.plan().block_size;
  const Index cap = std::min(round_up(goal_.max_rank, b), a_.full_rank());
  const double tolerance = goal_.tolerance.value_or(0);
  if (spectral_) {
    finder_.grow_to(cap, [&] {
      return spectral_->newest_block_is_small() ||
             (may_go_whole() && route_.prefers_whole(finder_.rank(), finder_.rank() * 5 / 4));
    });
    return grow_to(finder_.rank() * 5 / 4 + b);
  }
  if (ledger.norm() <= tolerance) return;
  const Goal tighter{std::max(0.0, tolerance - 2 * rotation_rounding * ledger.unit()), 0, cap};
  const auto reached = finder_.reach(tighter, [&] {
    return may_go_whole() && route_.prefers_whole(ledger, finder_.newest().count,
                                                  square(stopping_error(ledger, tolerance)));
  });
  if (!reached) return go_whole();
  // Trimming has nothing to gain from more rows once the rest of A is smaller than a single one.
  const Index cut = *reached;
  const bool exhausted = cut == 0 || ledger.squares(finder_.rank()) < 0.1 * ledger.rows()[cut - 1];
  if (!exhausted && finder_.plan().directions == Directions::krylov) grow_to(cut * 23 / 20 + b / 2);
}

template <class T>
bool SubspaceSearch<T>::may_go_whole() const {
  // A QR factorization copies A.
  const bool affordable =
      a_.storage() == Storage::dense ||
      (a_.storage() != Storage::callbacks && !route_.needs_qr && a_.full_rank() <= 4096);
  return options_.sampling == Sampling::automatic && options_.power_iters == 0 && affordable &&
         !a_.row_axis().sharded() && !finder_.cancelled();
}

template <class T>
void SubspaceSearch<T>::go_whole() {
  whole_ = true;
  trusts_gram_ = !route_.needs_qr;
  row_svd_.reset();
}

template <class T>
bool SubspaceSearch<T>::can_grow() const {
  return !whole_ && finder_.rank() < a_.full_rank() && !finder_.cancelled();
}

template <class T>
void SubspaceSearch<T>::grow_to(Index size) {
  size = round_up(size, finder_.plan().block_size);
  if (size > finder_.rank() && may_go_whole() && route_.prefers_whole(finder_.rank(), size)) {
    return go_whole();
  }
  finder_.grow_to(size);
  row_svd_.reset();
  rows_ = std::make_unique<DenseSource<T>>(a_.queue(), finder_.b(finder_.rank()), a_.col_axis(),
                                           a_.magnitude());
}

template <class T>
bool SubspaceSearch<T>::widen() {
  if (!can_grow()) return false;
  grow_to(finder_.rank() * 6 / 5 + 1);
  return true;
}

template <class T>
void SubspaceSearch<T>::settle() {
  const bool krylov = finder_.plan().directions == Directions::krylov;
  // A bound needs a basis that its probes have not steered.
  const bool may_restart = krylov && !a_.magnitude().at_least;
  while (can_grow() && size() > 0) {
    const Index rank = choose_rank(row_svd().squares());
    if (!row_svd().resolves(rank)) {
      distrust_gram();
      continue;
    }
    const RitzValues ritz = ritz_values(rank);
    const bool by_value = !goal_.tolerance || rank == goal_.max_rank;
    // Gaussian blocks, which the caller has asked for, would take very long to reach the optimum.
    if (!krylov && !by_value) return;
    double shortfall = by_value ? value_shortfall(ritz) : rank_shortfall(ritz);
    if (wants_values_ && !by_value) shortfall = std::max(shortfall, value_shortfall(ritz) / 5);
    if (shortfall > 1 && may_go_whole() && route_.whole_saves_memory(size(), rank)) {
      go_whole();
    } else if (shortfall > 1) {
      grow_to(size() + columns_to_add(ritz, shortfall));
    } else if (may_restart && may_hide_copies(ritz, finder_.sampler().drawn())) {
      finder_.sampler().restart();
      grow_to(size() * 3 / 2);
    } else {
      return;
    }
  }
}

template <class T>
RitzValues SubspaceSearch<T>::ritz_values(Index rank) {
  const Block newest = finder_.newest();
  const auto energies = finder_.ledger().rows().subspan(newest.first);
  RitzValues ritz{.squares = row_svd().squares(),
                  .shares = std::vector<double>(rank),
                  .newest_width = newest.count,
                  .newest_energy = std::accumulate(energies.begin(), energies.end(), 0.0) /
                                   static_cast<double>(newest.count),
                  .outside = outside() + outside_drift(),
                  .floor = square(finder_.ledger().floor()),
                  .krylov = finder_.plan().directions == Directions::krylov};
  const ConstView<Wide<T>> z = row_svd().left();
  for (Index j = 0; j < rank; ++j) {
    for (Index i = newest.first; i < newest.end(); ++i) ritz.shares[j] += std::norm(z(i, j));
  }
  return ritz;
}

template <class T>
RowSvd<T>& SubspaceSearch<T>::row_svd() {
  if (row_svd_) return *row_svd_;
  finder_.notify();
  // Even a graded Gram matrix is decomposed to double precision only.
  const double finest =
      1e4 * eps<double> * static_cast<double>(size()) * square(a_.magnitude().norm);
  if (!trusts_gram_ || (goal_.tolerance && square(*goal_.tolerance) < finest)) {
    row_svd_ = svd_by_qr(rows(), threads_);
  } else if (whole_) {
    row_svd_ = svd_by_gram(a_, Sweeps<T>::gram(a_), threads_);
  } else {
    row_svd_ = svd_by_gram(rows(), gram_.of(a_, finder_.b(size())), threads_);
  }
  return *row_svd_;
}

template <class T>
void SubspaceSearch<T>::distrust_gram() {
  route_.needs_qr = true;
  row_svd_.reset();
  trusts_gram_ = whole_ && a_.storage() != Storage::dense;
  if (!trusts_gram_) return;
  // A cannot be copied, but a basis gives a graded B, whose Gram matrix is more accurate.
  whole_ = false;
  start_basis();
  settle();
}

template <class T>
Matrix<T> SubspaceSearch<T>::lift(ConstView<Wide<T>> x) {
  Matrix<T> small = to_device(a_.queue(), x);
  return whole_ ? small : finder_.lift(small);
}

template <class T>
double SubspaceSearch<T>::outside() const {
  return whole_ ? 0 : finder_.ledger().squares(size());
}

template <class T>
double SubspaceSearch<T>::outside_drift() const {
  return whole_ ? 0 : finder_.ledger().drift(size());
}

template <class T>
double SubspaceSearch<T>::rounding() const {
  return finder_.ledger().rounding() + rotation_rounding * finder_.ledger().unit();
}

template <class T>
double SubspaceSearch<T>::bound(Dropped dropped) const {
  return std::sqrt(outside() + outside_drift() + dropped.squares + dropped.drift) + 2 * rounding();
}

template <class T>
Index SubspaceSearch<T>::choose_rank(std::span<const double> squares, double extra) {
  auto rank = static_cast<Index>(squares.size());
  if (spectral_ && rank > 0) spectral_->note_norm(std::sqrt(squares[0]));
  if (!goal_.tolerance) return std::min(rank, goal_.max_rank);
  if (spectral_) {
    while (rank > 0 && squares[rank - 1] <= square(spectral_->aim())) --rank;
    return std::min(rank, goal_.max_rank);
  }
  const double room = *goal_.tolerance - 2 * rounding();
  const double spent = outside() + outside_drift() + extra;
  const double floor = finder_.ledger().floor();
  const bool reachable = room > floor && square(room) >= spent;
  double budget = reachable ? square(room) - spent : square(floor);
  while (rank > 1 && squares[rank - 1] <= budget) budget -= squares[--rank];
  return finder_.ledger().norm() <= *goal_.tolerance ? 0 : std::min(rank, goal_.max_rank);
}

template <class T>
double SubspaceSearch<T>::squares_with(Dropped dropped) {
  const auto resolved = [&] {
    return finder_.ledger().resolves(outside() + dropped.squares, outside_drift());
  };
  if (!whole_ && !spectral_ && size() > 0 && !resolved()) finder_.measure();
  return outside() + dropped.squares;
}

template <class T>
bool SubspaceSearch<T>::misses(Index rank, Dropped dropped) {
  if (!goal_.tolerance || spectral_ || rank >= std::min(size(), goal_.max_rank)) return false;
  const double tolerance = *goal_.tolerance;
  return finder_.ledger().norm() > tolerance && bound(dropped) > tolerance &&
         bound({}) <= tolerance && tolerance - 2 * rounding() > finder_.ledger().floor();
}

template <class T>
bool SubspaceSearch<T>::conclude(Dropped dropped, const std::function<Matrix<T>()>& left,
                                 Operand<T> right, Report& report) {
  const Index rank = right.rows();
  const ErrorLedger& ledger = finder_.ledger();
  if (spectral_) {
    const bool last_chance = rank == goal_.max_rank || (rank == size() && !can_grow());
    if (!spectral_->conclude(left(), right, last_chance, report)) {
      widen();
      return false;
    }
  } else {
    const double squares = squares_with(dropped);
    Estimate residual{std::sqrt(squares + square(rounding())), bound(dropped)};
    if (rank == 0) {
      residual = ledger.estimate(0);
    } else if (ledger.near_floor(squares)) {
      residual = ledger.estimate_from(Sweeps<T>::residual_squares(a_, left(), right));
    }
    report =
        make_report({rank, residual, a_.full_rank(), finder_.cancelled()}, goal_, a_.magnitude());
    // Values that have not settled are no finished result, even if there are enough of them.
    if (!goal_.tolerance && finder_.cancelled()) {
      report.converged = false;
      report.status = Status::cancelled;
    }
  }
  report.history = finder_.history(finder_.rank());
  if (finder_.rank() < size())
    report.history.push_back({size(), rounding() / a_.magnitude().scale});
  return true;
}

LOWSPAN_INSTANTIATE(SubspaceSearch);

}  // namespace lowspan::detail
