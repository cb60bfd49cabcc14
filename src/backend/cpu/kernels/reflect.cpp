// Householder reflectors, one after the other, on a few columns that stay in L1.

#include "backend/cpu/kernels/simd.hpp"

namespace lowspan::detail::LOWSPAN_ISA {
namespace {

/// X ← X − done·weights, and then weights ← Xᵀ·next, in one pass. Either half may be left out.
template <class R, int Width, bool Subtracts, bool Dots>
LOWSPAN_INLINE void reflect_pass(const Reflect<R>& r, R* x, Index done, Index next, R* weights) {
  const R* const v = r.v + done * r.ldv;
  const R* const u = r.v + next * r.ldv;
  const Index top = smaller(done, next);
  Vector<R> sums[Width] = {};
  for (Index i = top > 0 ? (top - 1) / lanes<R> * lanes<R> : 0; i < r.length; i += lanes<R>) {
    const Vector<R> vi = load(v + i);
    const Vector<R> ui = load(u + i);
#pragma GCC unroll 4
    for (int j = 0; j < Width; ++j) {
      Vector<R> entries = load(x + j * r.ldx + i);
      if constexpr (Subtracts) store(x + j * r.ldx + i, entries -= weights[j] * vi);
      if constexpr (Dots) sums[j] += entries * ui;
    }
  }
#pragma GCC unroll 4
  for (int j = 0; j < Width; ++j) weights[j] = r.tau[next] * total<R>(sums[j]);
}

template <class R, int Width>
void reflect_columns(const Reflect<R> r, Index col) {
  if constexpr (Width > 1) {
    if (r.cols - col < Width) return reflect_columns<R, Width - 1>(r, col);
  }
  R* const x = r.x + col * r.ldx;
  R weights[Width];
  Index k = r.first;
  reflect_pass<R, Width, false, true>(r, x, k, k, weights);
  for (Index left = r.count; left > 1; --left, k += r.step)
    reflect_pass<R, Width, true, true>(r, x, k, k + r.step, weights);
  reflect_pass<R, Width, true, false>(r, x, k, k, weights);
}

}  // namespace

template <class R>
void reflect(const Reflect<R>& reflect) {
  for (Index col = 0; col < reflect.cols && reflect.count > 0; col += 4)
    reflect_columns<R, 4>(reflect, col);
}

template void reflect(const Reflect<float>&);
template void reflect(const Reflect<double>&);

}  // namespace lowspan::detail::LOWSPAN_ISA
