// Sums over the samples of each feature.

#include "backend/cpu/kernels/simd.hpp"

namespace lowspan::detail::LOWSPAN_ISA {
namespace {

template <Index Lanes>
LOWSPAN_INLINE void add_compensated(double* sums, double* losses, Vector<double, Lanes> term) {
  const auto sum = load<double, Lanes>(sums);
  const auto corrected = term - load<double, Lanes>(losses);
  const auto next = sum + corrected;
  store<double, Lanes>(losses, (next - sum) - corrected);
  store<double, Lanes>(sums, next);
}

/// The positions from `first` on, as long as they fill `Count` vectors. Returns where it ends.
template <Index Lanes, Index Count>
LOWSPAN_INLINE Index tally_from(const Tallied& t, Index first) {
  using V = Vector<double, Lanes>;
  for (; first + Count * Lanes <= t.length; first += Count * Lanes) {
    V sums[Count] = {};
    V squares[Count] = {};
    V largest[Count] = {};
    for (Index line = 0; line < t.lines; ++line) {
#pragma GCC unroll 4
      for (Index v = 0; v < Count; ++v) {
        const V x = load<double, Lanes>(t.a + line * t.lda + first + v * Lanes);
        const V size = x > -x ? x : -x;
        sums[v] += x;
        squares[v] += x * x;
        largest[v] = size > largest[v] ? size : largest[v];
      }
    }
#pragma GCC unroll 4
    for (Index v = 0; v < Count; ++v) {
      double* const at = t.lists + first + v * Lanes;
      add_compensated<Lanes>(at, at + t.stride, sums[v]);
      add_compensated<Lanes>(at + 2 * t.stride, at + 3 * t.stride, squares[v]);
      const V before = load<double, Lanes>(at + 4 * t.stride);
      // Squares are NaN only if an entry is.
      const V found = largest[v] > before ? largest[v] : before;
      store<double, Lanes>(at + 4 * t.stride, squares[v] >= 0 ? found : squares[v]);
    }
  }
  return first;
}

}  // namespace

void tally(const Tallied& t) {
  constexpr Index width = lanes<double>;
  tally_from<1, 1>(t, tally_from<width, 1>(t, tally_from<width, 4>(t, 0)));
}

}  // namespace lowspan::detail::LOWSPAN_ISA
