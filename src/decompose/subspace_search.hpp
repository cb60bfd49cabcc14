#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <span>

#include "decompose/route.hpp"
#include "decompose/row_svd.hpp"
#include "decompose/settling.hpp"
#include "range/row_gram.hpp"
#include "range/spectral.hpp"

namespace lowspan::detail {

/// What trimming drops from B, squared, and a bound on the error in that figure.
struct Dropped {
  double squares = 0;
  double drift = 0;
};

/// Finds A ≈ Q·B with a basis large enough that trimming B gives nearly the optimal rank. Where
/// that costs more than decomposing all of A, it takes Q = I and B = A. A is not taller than wide.
template <class T>
class SubspaceSearch {
 public:
  /// With `wants_values`, the values count too: all of A is decomposed wherever that is not much
  /// slower, and otherwise their squares settle to 1% under a tolerance.
  SubspaceSearch(Source<T>& a, const Options& options, bool wants_values = false);

  /// Grows the basis until its leading singular values have settled.
  void settle();
  /// Grows it by a step, if it can.
  bool widen();

  bool whole() const { return whole_; }
  /// B, and the number of its rows.
  Source<T>& rows() { return whole_ ? a_ : *rows_; }
  Index size() const { return whole_ ? a_.rows() : finder_.rank(); }
  /// Q·X for a host matrix X.
  Matrix<T> lift(ConstView<Wide<T>> x);
  Matrix<T> basis() { return finder_.q(size()); }

  RowSvd<T>& row_svd();
  /// Makes `row_svd` use a more accurate method from now on. That may change B.
  void distrust_gram();

  /// The smallest rank that meets the target, for values with these squares. `extra` is a squared
  /// error on top of the basis's own and the dropped values'.
  Index choose_rank(std::span<const double> squares, double extra = 0);
  /// The squared error of the result that drops this much.
  double squares_with(Dropped dropped);
  /// Whether that error is too large, though a higher rank would be allowed.
  bool misses(Index rank, Dropped dropped);

  /// Whether `conclude` will look at the factors of the result that drops this much.
  bool needs_factors(Dropped dropped) {
    return spectral_ || finder_.ledger().near_floor(squares_with(dropped));
  }
  /// Fills in the report of the result L·R of this rank, or returns false to ask for another try.
  /// `left` is called only if the residual must be looked at.
  bool conclude(Dropped dropped, const std::function<Matrix<T>()>& left, Operand<T> right,
                Report& report);

 private:
  bool starts_whole() const;
  void start_basis();
  void reach_tolerance();
  void grow_to(Index size);
  bool may_go_whole() const;
  void go_whole();
  bool can_grow() const;
  RitzValues ritz_values(Index rank);
  double outside() const;
  double outside_drift() const;
  double rounding() const;
  double bound(Dropped dropped) const;

  Source<T>& a_;
  Options options_;
  int threads_;
  Goal goal_;
  RangeFinder<T> finder_;
  std::optional<SpectralTarget<T>> spectral_;
  Route route_;
  bool wants_values_;
  RowGram<T> gram_;
  std::unique_ptr<Source<T>> rows_;
  std::unique_ptr<RowSvd<T>> row_svd_;
  bool trusts_gram_ = true;
  bool whole_ = false;
};

}  // namespace lowspan::detail
