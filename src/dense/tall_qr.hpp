#pragma once

#include <span>

#include "comm/axis.hpp"
#include "dense/tsqr.hpp"

namespace lowspan::detail {

/// Y = (I − V·T·Vᴴ)·R for a tall panel on the host, as LAPACK's geqrt gives it.
///
/// The Householder vectors are rebuilt from an LU factorization of TSQR's explicit Q (Ballard et
/// al., 2014). Sharded rows add a level: each process contributes one triangle, and all factor
/// their stack.
template <class T>
class TallQr {
 public:
  TallQr(Axis rows, Index max_width);

  /// Overwrites Y, this process's rows from `first` on, with V, and writes T and |Rⱼⱼ|. The zeros
  /// and ones of V and T are stored.
  void factor(View<T> y, Index first, View<T> t, std::span<double> pivots);

 private:
  void factor_strip(View<T> y, Index first, View<T> t, std::span<double> pivots);
  /// Factors the stack of all processes' R into `r`, and replaces this one's by its rows of the
  /// stack's Q.
  void factor_across(View<T> mine, Index first, View<T> r);

  Axis rows_;
  Tsqr<T> local_;
  Tsqr<T> across_;
  /// Scratch for the triangles of a strip, and for its products with the other strips.
  Matrix<T> small_;
  Matrix<T> wide_;
};

/// For reflectors V = [V₁ V₂] with triangles T₁ and T₂ on the diagonal of `t`, fills in the block
/// above them: T₁₂ = −T₁·(V₁ᴴ·V₂)·T₂. Both V have the rows in which V₂ is not zero. `inner` and
/// `weighted` are scratch of that block's shape.
template <class T>
void join_reflectors(Queue<T>& queue, const Axis& rows, ConstView<T> v1, ConstView<T> v2, View<T> t,
                     View<T> inner, View<T> weighted) {
  const Index k = v1.cols();
  const Index b = v2.cols();
  queue.multiply(1, adjoint(v1), v2, 0, inner);
  rows.sum(queue, inner);
  queue.multiply(1, inner, t.block(k, k, b, b), 0, weighted);
  queue.multiply(-1, t.block(0, 0, k, k), weighted, 0, t.block(0, k, k, b));
}

/// X ← X − V·op(T)·W, where W is Vᴴ·X unless it is given. `inner` and `weighted` are scratch of the
/// shape of W.
template <class T>
void reflect_block(Queue<T>& queue, const Axis& rows, ConstView<T> v, Operand<T> t, View<T> x,
                   View<T> inner, View<T> weighted, const Operand<T>* w = nullptr) {
  if (x.cols() == 0) return;
  if (w == nullptr) {
    queue.multiply(1, adjoint(v), x, 0, inner);
    rows.sum(queue, inner);
  }
  queue.multiply(1, t, w == nullptr ? Operand<T>(inner) : *w, 0, weighted);
  queue.multiply(-1, v, weighted, 1, x);
}

}  // namespace lowspan::detail
