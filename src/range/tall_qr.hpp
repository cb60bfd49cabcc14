#pragma once

#include <span>

#include "backend/cpu/cpu_queue.hpp"
#include "comm/axis.hpp"

namespace lowspan::detail {

/// The Householder QR of a tall panel on the host, on many threads.
///
/// Leaves of rows are factored on their own, then their stacked triangles (TSQR); the Householder
/// vectors are rebuilt from an LU factorization of the explicit Q (Ballard et al., 2014). The
/// leaves depend on the shape alone, so the result does not depend on the number of threads.
/// Sharded rows add a level: each process contributes one triangle, and all factor their stack.
template <class T>
class TallQr {
 public:
  TallQr(Axis rows, Index max_width, int threads);

  /// Overwrites Y, this process's rows from `first` on, with V, and writes T and |Rⱼⱼ|. The zeros
  /// and ones of V and T are stored.
  void factor(View<T> y, Index first, View<T> t, std::span<double> pivots);

 private:
  /// Y = Q·R for this process's rows, with Q kept for `multiply_q`. A short Y is its own R.
  void reduce(ConstView<T> y, View<T> r, std::span<double> pivots);
  /// `out` ← the leading rows of that Q·X: all, or at most b.
  void multiply_q(Index rows, ConstView<T> x, View<T> out);
  /// Factors the stack of all processes' R, and replaces this one's by its rows of the stack's Q.
  void reduce_across(View<T> r, Index first, std::span<double> pivots);
  /// `out` ← the leading rows of (I − V·T·Vᴴ)·[X; 0]. Concurrent calls use different slots.
  void expand(ConstView<T> v, ConstView<T> t, ConstView<T> x, View<T> out, Index slot);
  void rebuild(View<T> top, View<T> t, View<T> inverse_u);
  View<T> leaf(Index rows, Index width, Index index) const;

  Axis rows_;
  int threads_;
  CpuQueue<T> serial_;
  Matrix<T> leaves_;
  Matrix<T> leaf_t_;
  Matrix<T> stack_;
  Matrix<T> stack_q_;
  Matrix<T> scratch_;
  Matrix<T> small_;
  Matrix<T> across_;
};

}  // namespace lowspan::detail
