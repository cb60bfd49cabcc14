// A sparse matrix times a panel.

#include "backend/cpu/kernels/simd.hpp"

namespace lowspan::detail::LOWSPAN_ISA {
namespace {

template <class R, int Vectors>
void gather_rows(const Gather<R>& g) {
  constexpr Index width = Vectors * lanes<R>;
  constexpr Index ahead = 16;
  // Long rows are summed in runs, which keeps their rounding error small.
  constexpr Index run = 256;
  for (Index i = 0; i < g.rows; ++i) {
    Vector<R> total[Vectors] = {};
    for (Index first = g.starts[i]; first < g.starts[i + 1]; first += run) {
      Vector<R> sum[Vectors] = {};
      const Index end = smaller(first + run, g.starts[i + 1]);
      for (Index e = first; e < end; ++e) {
        const R* later = g.x + g.indices[smaller(e + ahead, g.stored - 1)] * width;
        for (Index k = 0; k < width; k += 64 / sizeof(R)) __builtin_prefetch(later + k);
        const R* x = g.x + g.indices[e] * width;
        const R value = g.values[e * g.value_stride];
#pragma GCC unroll 4
        for (int v = 0; v < Vectors; ++v) sum[v] += value * load(x + v * lanes<R>);
      }
#pragma GCC unroll 4
      for (int v = 0; v < Vectors; ++v) total[v] += sum[v];
    }
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v) store(g.out + i * width + v * lanes<R>, total[v]);
  }
}

}  // namespace

template <class R>
void gather(const Gather<R>& g) {
  if (g.vectors == 1) return gather_rows<R, 1>(g);
  g.vectors == 2 ? gather_rows<R, 2>(g) : gather_rows<R, widest_gather>(g);
}

template void gather(const Gather<float>&);
template void gather(const Gather<double>&);

}  // namespace lowspan::detail::LOWSPAN_ISA
