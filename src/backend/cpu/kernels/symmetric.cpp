// The kernels of the symmetric eigenproblem.

#include "backend/cpu/kernels/simd.hpp"

namespace lowspan::detail::LOWSPAN_ISA {
namespace {

template <int Parts>
void update_columns(const SymmetricStep s) {
  using V = Vector<double>;
  constexpr int width = (lanes<double> == 8 ? 4 : 2) / Parts;
  for (Index j = s.first; j < s.end; j += width) {
    const Index block = j / symmetric_block * symmetric_block * Parts;
    double* const a = s.a + j * s.lda;
    V dots[width][Parts] = {};
    // The parts of conj(vⱼ), conj(wⱼ) and xⱼ.
    double v[width][Parts];
    double w[width][Parts];
    double x[width][Parts];
    for (int k = 0; k < width; ++k) {
      for (int p = 0; p < Parts; ++p) {
        const Index at = (j + k) * Parts + p;
        v[k][p] = p == 0 ? s.v[at] : -s.v[at];
        w[k][p] = p == 0 ? s.w[at] : -s.w[at];
        x[k][p] = s.x[at];
      }
    }
    const auto visit = [&](Index i, bool mirrored) __attribute__((always_inline)) {
      V vi[Parts];
      V wi[Parts];
      V xi[Parts];
      V yi[Parts];
#pragma GCC unroll 2
      for (int p = 0; p < Parts; ++p) {
        const Index at = p * s.lda + i;
        vi[p] = load(s.v + at), wi[p] = load(s.w + at), xi[p] = load(s.x + at),
        yi[p] = load(s.y + at);
      }
#pragma GCC unroll 4
      for (int k = 0; k < width; ++k) {
        V entries = load(a + k * s.lda + i);
#pragma GCC unroll 2
        for (int p = 0; p < Parts; ++p) entries = entries - vi[p] * w[k][p] - wi[p] * v[k][p];
        store(a + k * s.lda + i, entries);
#pragma GCC unroll 2
        for (int p = 0; p < Parts; ++p) dots[k][p] += entries * xi[p], yi[p] += entries * x[k][p];
      }
#pragma GCC unroll 2
      for (int p = 0; p < Parts; ++p) {
        if (mirrored) store(s.y + p * s.lda + i, yi[p]);
      }
    };
    const Index below = block + symmetric_block * Parts;
    for (Index i = block; i < below; i += lanes<double>) visit(i, false);
    for (Index i = below; i < s.order * Parts; i += lanes<double>) visit(i, true);
    for (int k = 0; k < width; ++k) {
      for (int p = 0; p < Parts; ++p)
        s.y[(j + k) * Parts + p] += (p == 0 ? 1 : -1) * total<double>(dots[k][p]);
    }
  }
}

}  // namespace

// LAPACK reads the matrix once for the product and again for the update, which is slower while it
// fits in the cache.
void update_and_multiply(const SymmetricStep& step) {
  step.is_complex ? update_columns<2>(step) : update_columns<1>(step);
}

// T − x·I has as many negative pivots as T has eigenvalues below x (Sturm). A pivot of zero gives
// an infinite one, which is right too (Demmel, Dhillon and Ren, 1995). Several vectors go together,
// since each alone waits for its divisions.
void bisect(const Bisection& bisection) {
  using V = Vector<double>;
  using Counts = Vector<Index, lanes<double>>;
  constexpr Index vectors = lanes<double> == 8 ? 2 : 4;
  const Bisection b = bisection;
  Counts places = {};
  for (Index lane = 0; lane < lanes<double>; ++lane) places[lane] = lane;
  for (Index first = b.first; first < b.first + b.count; first += vectors * lanes<double>) {
    V middle[vectors] = {};
    for (V& x : middle) x += (b.lower + b.upper) / 2;
    double step = (b.upper - b.lower) / 2;
    for (int halving = 0; halving < b.halvings; ++halving) {
      V pivot[vectors];
      Counts below[vectors] = {};
      for (Index v = 0; v < vectors; ++v) pivot[v] = V{} + __builtin_inf();
      for (Index i = 0; i < b.order; ++i) {
#pragma GCC unroll 4
        for (Index v = 0; v < vectors; ++v) {
          pivot[v] = (b.diagonal[i] - middle[v]) - b.squares[i] / pivot[v];
          below[v] -= pivot[v] < 0;
        }
      }
      step /= 2;
      for (Index v = 0; v < vectors; ++v)
        middle[v] =
            below[v] > places + (first + v * lanes<double>) ? middle[v] - step : middle[v] + step;
    }
    for (Index e = 0; e < smaller(vectors * lanes<double>, b.first + b.count - first); ++e)
      b.values[first + e] = middle[e / lanes<double>][e % lanes<double>];
  }
}

}  // namespace lowspan::detail::LOWSPAN_ISA
