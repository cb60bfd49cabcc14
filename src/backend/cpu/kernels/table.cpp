// The small streaming kernels, and this instruction set's entry for the dispatcher.

#include "backend/cpu/kernels/simd.hpp"

#define LOWSPAN_QUOTE(name) #name
#define LOWSPAN_NAME(name) LOWSPAN_QUOTE(name)

namespace lowspan::detail::LOWSPAN_ISA {
namespace {

template <class R>
double sum_squares(const R* x, Index count, double scale) {
  constexpr Index step = lanes<double>;
  Vector<double> sums[4] = {};
  Index i = 0;
  for (; i + 4 * step <= count; i += 4 * step) {
    // The processor's own prefetcher stops at the end of each page.
    for (Index at = 0; at < 4 * step; at += 64 / sizeof(R))
      __builtin_prefetch(reinterpret_cast<const char*>(x + i + at) + 2048);
#pragma GCC unroll 4
    for (Index v = 0; v < 4; ++v) {
      Vector<double> value;
#pragma GCC unroll 8
      for (Index lane = 0; lane < step; ++lane) value[lane] = x[i + v * step + lane];
      value *= scale;
      sums[v] += value * value;
    }
  }
  double total = lane_sum<double>((sums[0] + sums[1]) + (sums[2] + sums[3]));
  for (; i < count; ++i) total += (scale * x[i]) * (scale * x[i]);
  return total;
}

template <class R>
void add_parts(const R* from, Index stride, Index count, Index length, R* to) {
  constexpr Index step = lanes<double>;
  Index i = 0;
  for (; i + 8 * step <= length; i += 8 * step) {
    Vector<double> sums[8] = {};
    for (Index k = 0; k < count; ++k) {
#pragma GCC unroll 8
      for (Index v = 0; v < 8; ++v) {
        Vector<double> term;
#pragma GCC unroll 8
        for (Index lane = 0; lane < step; ++lane)
          term[lane] = from[k * stride + i + v * step + lane];
        sums[v] += term;
      }
    }
#pragma GCC unroll 8
    for (Index v = 0; v < 8; ++v)
      store<R, step>(to + i + v * step, __builtin_convertvector(sums[v], Vector<R, step>));
  }
  double sums[8 * step] = {};
  for (Index k = 0; k < count; ++k) {
    for (Index e = 0; e < length - i; ++e) sums[e] += from[k * stride + i + e];
  }
  for (Index e = 0; e < length - i; ++e) to[i + e] = static_cast<R>(sums[e]);
}

template <class R>
void copy(const R* from, Index ld_from, Index rows, Index cols, R scale, R* to, Index ld_to) {
  for (Index i = 0; i < rows; ++i, from += ld_from, to += ld_to) {
    Index j = 0;
#pragma GCC unroll 4
    for (; j + lanes<R> <= cols; j += lanes<R>) store(to + j, scale * load(from + j));
    for (; j < cols; ++j) to[j] = scale * from[j];
  }
}

template <class R>
LOWSPAN_INLINE void transpose_4x4(const R* from, Index ld_from, R scale, R* to, Index ld_to) {
  Vector<R, 4> r[4];
#pragma GCC unroll 4
  for (int i = 0; i < 4; ++i) r[i] = scale * load<R, 4>(from + i * ld_from);
  const Vector<R, 4> even01 = __builtin_shufflevector(r[0], r[1], 0, 4, 2, 6);
  const Vector<R, 4> odd01 = __builtin_shufflevector(r[0], r[1], 1, 5, 3, 7);
  const Vector<R, 4> even23 = __builtin_shufflevector(r[2], r[3], 0, 4, 2, 6);
  const Vector<R, 4> odd23 = __builtin_shufflevector(r[2], r[3], 1, 5, 3, 7);
  store<R, 4>(to, __builtin_shufflevector(even01, even23, 0, 1, 4, 5));
  store<R, 4>(to + ld_to, __builtin_shufflevector(odd01, odd23, 0, 1, 4, 5));
  store<R, 4>(to + 2 * ld_to, __builtin_shufflevector(even01, even23, 2, 3, 6, 7));
  store<R, 4>(to + 3 * ld_to, __builtin_shufflevector(odd01, odd23, 2, 3, 6, 7));
}

template <class R>
void transpose(const R* from, Index ld_from, Index rows, Index cols, R scale, R* to, Index ld_to) {
  // A cache line on the side with the long stride is used up at once: its neighbours in the walk
  // may share its cache set.
  constexpr Index side = 16;
  const Index whole_rows = rows / 4 * 4;
  const Index whole_cols = cols / 4 * 4;
  const auto move = [&](Index i, Index j) {
    transpose_4x4(from + i * ld_from + j, ld_from, scale, to + j * ld_to + i, ld_to);
  };
  if (ld_from > ld_to) {
    for (Index left = 0; left < whole_cols; left += 8 * side) {
      for (Index i = 0; i < whole_rows; i += 4) {
        for (Index j = left; j < smaller(left + 8 * side, whole_cols); j += 4) move(i, j);
      }
    }
  } else {
    for (Index top = 0; top < whole_rows; top += 4 * side) {
      for (Index j = 0; j < whole_cols; j += 4) {
        for (Index i = top; i < smaller(top + 4 * side, whole_rows); i += 4) move(i, j);
      }
    }
  }
  for (Index i = whole_cols == cols ? whole_rows : 0; i < rows; ++i) {
    for (Index j = i < whole_rows ? whole_cols : 0; j < cols; ++j) {
      to[j * ld_to + i] = scale * from[i * ld_from + j];
    }
  }
}

template <class R>
constexpr RealKernels<R> real_kernels{tile_rows,    lanes<R>,       tile_vectors * lanes<R>,
                                      multiply<R>,  sum_squares<R>, copy<R>,
                                      transpose<R>, gaussian<R>,    gather<R>,
                                      dots<R>,      combine<R>,     decode<R>,
                                      add_parts<R>, reflect<R>};

}  // namespace

extern const Kernels kernels;
constexpr Kernels kernels{LOWSPAN_NAME(LOWSPAN_ISA),
                          tuning,
                          real_kernels<float>,
                          real_kernels<double>,
                          update_and_multiply,
                          tally,
                          bisect};

}  // namespace lowspan::detail::LOWSPAN_ISA
