// One step of the reduction of a symmetric matrix to tridiagonal form. LAPACK reads the matrix once
// for the product and again for the update, which is slower while it fits in the cache.

#include "backend/cpu/kernels/simd.hpp"

namespace lowspan::detail::LOWSPAN_ISA {

void update_and_multiply(const SymmetricStep& step) {
  using V = Vector<double>;
  constexpr int width = lanes<double> == 8 ? 4 : 2;
  const SymmetricStep s = step;
  for (Index j = s.first; j < s.end; j += width) {
    const Index block = j / symmetric_block * symmetric_block;
    double* const a = s.a + j * s.lda;
    V dots[width] = {};
    double v[width];
    double w[width];
    double x[width];
    for (int k = 0; k < width; ++k) v[k] = s.v[j + k], w[k] = s.w[j + k], x[k] = s.x[j + k];
    const auto visit = [&](Index i, bool mirrored) __attribute__((always_inline)) {
      const V vi = load(s.v + i);
      const V wi = load(s.w + i);
      const V xi = load(s.x + i);
      V yi = load(s.y + i);
#pragma GCC unroll 4
      for (int k = 0; k < width; ++k) {
        const V entries = load(a + k * s.lda + i) - vi * w[k] - wi * v[k];
        store(a + k * s.lda + i, entries);
        dots[k] += entries * xi;
        yi += entries * x[k];
      }
      if (mirrored) store(s.y + i, yi);
    };
    for (Index i = block; i < block + symmetric_block; i += lanes<double>) visit(i, false);
    for (Index i = block + symmetric_block; i < s.order; i += lanes<double>) visit(i, true);
    for (int k = 0; k < width; ++k) s.y[j + k] += lane_sum<double>(dots[k]);
  }
}

}  // namespace lowspan::detail::LOWSPAN_ISA
