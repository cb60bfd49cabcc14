#pragma once

#include <span>

#include "backend/cpu/cpu_queue.hpp"

namespace lowspan::detail {

/// The Householder QR of a tall panel on the host, on many threads.
///
/// Leaves of rows are factored on their own, then their stacked triangles (TSQR); the Householder
/// vectors are rebuilt from an LU factorization of the explicit Q (Ballard et al., 2014). The
/// leaves depend on the shape alone, so the result does not depend on the number of threads.
template <class T>
class TallQr {
 public:
  TallQr(Index max_rows, Index max_width, int threads);

  /// Overwrites Y with V, and writes T and |Rⱼⱼ|. The zeros and ones of V and T are stored.
  void factor(View<T> y, View<T> t, std::span<double> pivots);

 private:
  /// `out` ← the leading rows of (I − V·T·Vᴴ)·[X; 0]. Concurrent calls use different slots.
  void expand(ConstView<T> v, ConstView<T> t, ConstView<T> x, View<T> out, Index slot);
  void rebuild(View<T> top, View<T> t, View<T> inverse_u);

  int threads_;
  CpuQueue<T> serial_;
  Matrix<T> leaves_;
  Matrix<T> leaf_t_;
  Matrix<T> stack_;
  Matrix<T> stack_q_;
  Matrix<T> scratch_;
  Matrix<T> small_;
};

}  // namespace lowspan::detail
