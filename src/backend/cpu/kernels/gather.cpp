// A sparse matrix times a panel.

#include "backend/cpu/kernels/simd.hpp"

namespace lowspan::detail::LOWSPAN_ISA {
namespace {

/// A row of a panel, in registers.
template <class R, Index Width>
struct Row {
  static constexpr Index step = Width < lanes<R> ? Width : lanes<R>;
  static constexpr Index count = Width / step;

  Vector<R, step> part[count] = {};

  __attribute__((always_inline)) void add(R weight, const R* from) {
#pragma GCC unroll 4
    for (Index v = 0; v < count; ++v) part[v] += weight * load<R, step>(from + v * step);
  }
  __attribute__((always_inline)) void add(const Row& other) {
#pragma GCC unroll 4
    for (Index v = 0; v < count; ++v) part[v] += other.part[v];
  }
  __attribute__((always_inline)) void add_to(R weight, R* to) const {
#pragma GCC unroll 4
    for (Index v = 0; v < count; ++v)
      store<R, step>(to + v * step, load<R, step>(to + v * step) + weight * part[v]);
  }
  __attribute__((always_inline)) void write(R* to) const {
#pragma GCC unroll 4
    for (Index v = 0; v < count; ++v) store<R, step>(to + v * step, part[v]);
  }
};

template <class R, Index Width, bool Fetches, Gathering Kind>
void gather_rows(const Gather<R> g) {
  constexpr bool scatters = Kind == Gathering::scatter;
  constexpr Index ahead = 16;
  // Long rows are summed in runs, which keeps their rounding error small.
  constexpr Index run = 256;
  const auto take = [&g](Row<R, Width>& sum, Index e) __attribute__((always_inline)) {
    if constexpr (Fetches) {
      const Index later = g.indices[smaller(e + ahead, g.stored - 1)] * Width;
      for (Index k = 0; k < Width; k += 64 / sizeof(R)) {
        __builtin_prefetch(g.x + later + k);
        if constexpr (scatters) __builtin_prefetch(g.out + later + k, 1);
      }
    }
    sum.add(g.values[Kind == Gathering::product ? e * g.value_stride : e],
            g.x + g.indices[e] * Width);
  };
  for (Index i = 0; i < g.rows; ++i) {
    const Index start = g.starts[i];
    const Index stop = g.starts[i + 1];
    Row<R, Width> total;
    for (Index e = start; e < stop && Kind == Gathering::in_order; ++e) take(total, e);
    for (Index first = start; first < stop && Kind != Gathering::in_order; first += run) {
      // Two sums hide the latency of each other's additions.
      Row<R, Width> even;
      Row<R, Width> odd;
      const Index end = smaller(first + run, stop);
      Index e = first;
      for (; e + 1 < end; e += 2) {
        take(even, e);
        take(odd, e + 1);
      }
      if (e < end) take(even, e);
      even.add(odd);
      total.add(even);
    }
    if constexpr (scatters) {
      for (Index e = start; e < stop; ++e) total.add_to(g.values[e], g.out + g.indices[e] * Width);
    } else {
      total.write(g.out + i * Width);
    }
  }
}

template <class R, Index Width>
void gather_at_most(const Gather<R>& g) {
  if constexpr (Width > narrowest_gather) {
    if (g.width < Width) return gather_at_most<R, Width / 2>(g);
  }
  const auto as = [&g]<Gathering Kind>() __attribute__((always_inline)) {
    g.fetches ? gather_rows<R, Width, true, Kind>(g) : gather_rows<R, Width, false, Kind>(g);
  };
  if (g.kind == Gathering::product) as.template operator()<Gathering::product>();
  if (g.kind == Gathering::in_order) as.template operator()<Gathering::in_order>();
  if (g.kind == Gathering::scatter) as.template operator()<Gathering::scatter>();
}

}  // namespace

template <class R>
void gather(const Gather<R>& g) {
  gather_at_most<R, widest_gather * lanes<R>>(g);
}

template void gather(const Gather<float>&);
template void gather(const Gather<double>&);

}  // namespace lowspan::detail::LOWSPAN_ISA
