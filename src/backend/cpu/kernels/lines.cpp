// Products of long contiguous lines with a narrow panel. Vectors run along the lines, so nothing is
// packed, and a panel of four columns already fills the registers.

#include "backend/cpu/kernels/simd.hpp"

namespace lowspan::detail::LOWSPAN_ISA {
namespace {

constexpr int tile_width = 4;
/// The lines of a tile of `dots`, and the vectors of a tile of `combine`: as many sums as fit.
constexpr int tile_height = tile_rows * tile_vectors / tile_width;

/// Fetches memory that comes later, a little at each step of a kernel.
struct Fetcher {
  const char* at;
  const char* end;
  Index step;
  Index bytes;
  Index stride;

  __attribute__((always_inline)) void advance() {
    __builtin_prefetch(at, 0, 2);
    __builtin_prefetch(at + step, 0, 2);
    at += 2 * step;
    if (__builtin_expect(at > end, 0)) {
      end += stride;
      at = end - bytes;
    }
  }
};

template <class R, int Height, int Width>
LOWSPAN_INLINE void dot_tile(const Lines<R>& p, Index line, Index col, Index first, Index end,
                             Fetcher& fetcher) {
  Vector<R> sum[Height][Width] = {};
  const R* const a = p.a + line * p.lda;
  const R* const x = p.panel + col * p.ld;
  const Index lda = p.lda;
  const Index ld = p.ld;
  Index at = first;
  for (; at + lanes<R> <= end; at += lanes<R>) {
    fetcher.advance();
    Vector<R> column[Width];
#pragma GCC unroll 4
    for (int j = 0; j < Width; ++j) column[j] = load(x + j * ld + at);
#pragma GCC unroll 6
    for (int i = 0; i < Height; ++i) {
      const Vector<R> entries = in_register<R>(load(a + i * lda + at));
#pragma GCC unroll 4
      for (int j = 0; j < Width; ++j) sum[i][j] += entries * column[j];
    }
  }
  R* const z = p.weights + line * p.width + col;
#pragma GCC unroll 24
  for (int e = 0; e < Height * Width; ++e)
    z[e / Width * p.width + e % Width] += total<R, lanes<R>>(sum[e / Width][e % Width]);
}

template <class R, int Height, int Width>
LOWSPAN_INLINE void combine_tile(const Lines<R>& p, Index at, Index col, Fetcher& fetcher) {
  Vector<R> sum[Height][Width] = {};
  const R* a = p.a + at;
  const R* z = p.weights + col;
  for (Index line = 0; line < p.lines; ++line, a += p.lda, z += p.width) {
    fetcher.advance();
    Vector<R> entries[Height];
#pragma GCC unroll 6
    for (int i = 0; i < Height; ++i) entries[i] = in_register<R>(load(a + i * lanes<R>));
#pragma GCC unroll 4
    for (int j = 0; j < Width; ++j) {
#pragma GCC unroll 6
      for (int i = 0; i < Height; ++i) sum[i][j] += z[j] * entries[i];
    }
  }
  R* const y = p.panel + col * p.ld + at;
  const Index ld = p.ld;
#pragma GCC unroll 24
  for (int e = 0; e < Height * Width; ++e) {
    R* const to = y + e / Height * ld + e % Height * lanes<R>;
    store(to, load(to) + sum[e % Height][e / Height]);
  }
}

/// Calls `tile.operator()<Width>(col)` for tiles that cover the panel's columns.
template <class Tile>
LOWSPAN_INLINE void across(Index width, const Tile& tile) {
  Index col = 0;
  for (; col + tile_width <= width; col += tile_width) tile.template operator()<tile_width>(col);
  for (; col < width; ++col) tile.template operator()<1>(col);
}

/// Spreads the bytes to fetch over all steps of a kernel, at no more than a cache line each.
template <class R>
LOWSPAN_INLINE Fetcher fetcher_for(const Lines<R>& p) {
  const Index steps = p.lines * p.length * p.width / (tile_height * tile_width * lanes<R>);
  return {p.next, p.next + p.next_bytes,
          smaller(64, (p.next_lines * p.next_bytes + 2 * steps) / (2 * steps + 1)), p.next_bytes,
          p.next_stride};
}

}  // namespace

template <class R>
void dots(const Lines<R>& lines) {
  // Each lane's sum runs no longer than in the product kernel.
  constexpr Index run = run_length * lanes<R>;
  const Lines<R> p = lines;
  const Index whole = p.length / lanes<R> * lanes<R>;
  Fetcher fetcher = fetcher_for(p);
  for (Index first = 0; first < whole; first += run) {
    const Index end = smaller(first + run, whole);
    across(p.width, [&]<int Width>(Index col) __attribute__((always_inline)) {
      Index line = 0;
      for (; line + tile_height <= p.lines; line += tile_height)
        dot_tile<R, tile_height, Width>(p, line, col, first, end, fetcher);
      for (; line + 2 <= p.lines; line += 2)
        dot_tile<R, 2, Width>(p, line, col, first, end, fetcher);
      if (line < p.lines) dot_tile<R, 1, Width>(p, line, col, first, end, fetcher);
    });
  }
  for (Index at = whole; at < p.length; ++at) {
    for (Index line = 0; line < p.lines; ++line) {
      for (Index j = 0; j < p.width; ++j)
        p.weights[line * p.width + j] += p.a[line * p.lda + at] * p.panel[j * p.ld + at];
    }
  }
}

template <class R>
void combine(const Lines<R>& lines) {
  const Lines<R> p = lines;
  Fetcher fetcher = fetcher_for(p);
  Index at = 0;
  for (; at + tile_height * lanes<R> <= p.length; at += tile_height * lanes<R>) {
    across(p.width, [&]<int Width>(Index col) __attribute__((always_inline)) {
      combine_tile<R, tile_height, Width>(p, at, col, fetcher);
    });
  }
  for (; at + lanes<R> <= p.length; at += lanes<R>) {
    across(p.width, [&]<int Width>(Index col) __attribute__((always_inline)) {
      combine_tile<R, 1, Width>(p, at, col, fetcher);
    });
  }
  for (; at < p.length; ++at) {
    for (Index j = 0; j < p.width; ++j) {
      R sum = 0;
      for (Index line = 0; line < p.lines; ++line)
        sum += p.a[line * p.lda + at] * p.weights[line * p.width + j];
      p.panel[j * p.ld + at] += sum;
    }
  }
}

template void dots(const Lines<float>&);
template void dots(const Lines<double>&);
template void combine(const Lines<float>&);
template void combine(const Lines<double>&);

}  // namespace lowspan::detail::LOWSPAN_ISA
