// The product kernel: a register tile of C, with entries of A broadcast against vectors of B.

#include "backend/cpu/kernels/simd.hpp"

namespace lowspan::detail::LOWSPAN_ISA {
namespace {

/// One register tile's share of a product.
template <class R>
struct Tile {
  const R* a;
  Index a_stride;
  const R* b;
  Index b_stride;
  Index depth;
  R* c;
  Index ldc;
  R beta;
  const char* next;
  Index next_stride;
};

/// Adds the tile's squares to `squares` unless that is null.
template <class R, int Rows, int Vectors, bool AlongRows, bool Prefetch>
LOWSPAN_INLINE void multiply_tile(const Tile<R>& tile, Vector<R>* squares) {
  Vector<R> sum[Rows][Vectors] = {};
  const R* a = tile.a;
  const R* b = tile.b;
  const char* next = tile.next;
  const Index a_stride = tile.a_stride;
  const Index next_stride = AlongRows ? a_stride * Index{sizeof(R)} : tile.next_stride;
  // Unrolling this loop by hand makes GCC spill the sums.
#pragma GCC unroll 4
  for (Index p = 0; p < tile.depth; ++p) {
    // Each step prefetches from one row, or one column, of the tile of A that comes later.
    if constexpr (Prefetch) {
      __builtin_prefetch(next + (AlongRows ? (p & 7) * next_stride : 0), 0, 2);
      next += AlongRows ? Index{sizeof(R)} : next_stride;
    }
    Vector<R> row[Vectors];
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v) row[v] = load(b + v * lanes<R>);
#pragma GCC unroll 8
    for (int i = 0; i < Rows; ++i) {
      const R entry = AlongRows ? a[i * a_stride] : a[i];
#pragma GCC unroll 4
      for (int v = 0; v < Vectors; ++v) sum[i][v] += entry * row[v];
    }
    a += AlongRows ? 1 : a_stride;
    b += Vectors == tile_vectors ? Vectors * lanes<R> : tile.b_stride;
  }
  R* const c = tile.c;
  const Index ldc = tile.ldc;
  if (tile.beta != 0) {
#pragma GCC unroll 32
    for (int e = 0; e < Rows * Vectors; ++e) {
      const int i = e / Vectors;
      const int v = e % Vectors;
      sum[i][v] += tile.beta * load(c + i * ldc + v * lanes<R>);
    }
  }
#pragma GCC unroll 32
  for (int e = 0; e < Rows * Vectors; ++e) {
    store(c + e / Vectors * ldc + e % Vectors * lanes<R>, sum[e / Vectors][e % Vectors]);
  }
  if (squares != nullptr) {
    Vector<R> partial[2] = {};
#pragma GCC unroll 32
    for (int e = 0; e < Rows * Vectors; ++e) {
      partial[e % 2] += sum[e / Vectors][e % Vectors] * sum[e / Vectors][e % Vectors];
    }
    *squares += partial[0] + partial[1];
  }
}

/// Picks the instantiation for a tile that is smaller than the full one.
template <class R, bool AlongRows, int Rows = tile_rows, int Vectors = tile_vectors>
LOWSPAN_INLINE void multiply_small_tile(const Tile<R>& tile, Index rows, Index vectors,
                                        Vector<R>* squares) {
  if constexpr (Rows > 1) {
    if (rows < Rows) {
      return multiply_small_tile<R, AlongRows, Rows - 1, Vectors>(tile, rows, vectors, squares);
    }
  }
  if constexpr (Vectors > 1) {
    if (vectors < Vectors)
      return multiply_small_tile<R, AlongRows, Rows, Vectors - 1>(tile, Rows, vectors, squares);
  }
  multiply_tile<R, Rows, Vectors, AlongRows, !AlongRows || Rows == tile_rows>(tile, squares);
}

/// A tile at the edge of C. One that ends inside a vector goes through a padded copy.
template <class R, bool AlongRows>
__attribute__((noinline)) void multiply_edge(Tile<R> tile, Index rows, Index cols,
                                             Vector<R>* squares) {
  constexpr Index width = tile_vectors * lanes<R>;
  const Index vectors = (cols + lanes<R> - 1) / lanes<R>;
  const bool ragged = cols % lanes<R> != 0;
  R* const c = tile.c;
  const Index ldc = tile.ldc;
  R padded[tile_rows * width];
  if (ragged) {
    for (Index i = 0; i < rows && tile.beta != 0; ++i) {
      for (Index j = 0; j < width; ++j) padded[i * width + j] = j < cols ? c[i * ldc + j] : 0;
    }
    tile.c = padded;
    tile.ldc = width;
  }
  multiply_small_tile<R, AlongRows>(tile, rows, vectors, squares);
  for (Index i = 0; i < rows && ragged; ++i) {
    for (Index j = 0; j < cols; ++j) c[i * ldc + j] = padded[i * width + j];
  }
}

/// One run of the inner dimension, for the tiles that start at `row`.
template <class R, bool AlongRows>
LOWSPAN_INLINE void multiply_strip(const Product<R>& p, Index row, Index first,
                                   Vector<R>* squares) {
  constexpr Index width = tile_vectors * lanes<R>;
  const Index rows = smaller(tile_rows, p.rows - row);
  const bool wide = p.cols > tile_rows * width;
  Tile<R> tile{p.a + row * p.a_row_stride + first * p.a_col_stride,
               AlongRows ? p.a_row_stride : p.a_col_stride,
               nullptr,
               width,
               smaller(run_length, p.depth - first),
               nullptr,
               p.ldc,
               first == 0 ? p.beta : R(1),
               p.next + row * p.next_row_bytes + first * p.next_col_bytes,
               p.next_col_bytes};
  if (AlongRows) {
    const bool last = first + run_length >= p.depth;
    tile.next = reinterpret_cast<const char*>(last ? tile.a - first + tile_rows * p.a_row_stride
                                                   : tile.a + run_length);
  }
  const Index start = row + p.diagonal > 0 ? (row + p.diagonal) / lanes<R> * lanes<R> : 0;
  for (Index panel = start / width, col = start; col < p.cols; col = ++panel * width) {
    const Index in_panel = smaller(width, p.cols - panel * width);
    const Index cols = in_panel - col % width;
    tile.b_stride = (in_panel + lanes<R> - 1) / lanes<R> * lanes<R>;
    tile.b = p.b + panel * p.b_panel_stride + (p.b_first_row + first) * tile.b_stride + col % width;
    tile.c = p.c + row * p.ldc + col;
    if (wide) {
      // A wide strip has time to fetch what comes later, one row for each of its first tiles.
      if (AlongRows && panel < tile_rows) {
        const char* later = tile.next + panel * p.a_row_stride * Index{sizeof(R)};
        for (Index at = 0; at < tile.depth * Index{sizeof(R)}; at += 64)
          __builtin_prefetch(later + at);
      }
      for (Index i = 0; i < tile_rows; ++i) __builtin_prefetch(tile.c + i * p.ldc + 2 * width, 1);
    }
    if (rows < tile_rows || cols < width) {
      multiply_edge<R, AlongRows>(tile, rows, cols, squares);
    } else if (col < start + width && !(AlongRows && wide)) {
      multiply_tile<R, tile_rows, tile_vectors, AlongRows, true>(tile, squares);
    } else {
      multiply_tile<R, tile_rows, tile_vectors, AlongRows, false>(tile, squares);
    }
  }
}

template <class R, bool AlongRows>
double multiply_tiles(const Product<R> p) {
  double total = 0;
  for (Index row = 0; row < p.rows; row += tile_rows) {
    Vector<R> squares = {};
    for (Index first = 0; first < p.depth; first += run_length) {
      const bool finished = first + run_length >= p.depth;
      multiply_strip<R, AlongRows>(p, row, first, p.measure && finished ? &squares : nullptr);
    }
    if (p.measure) total += lane_sum<R>(squares);
  }
  return total;
}

}  // namespace

template <class R>
double multiply(const Product<R>& product) {
  return product.a_col_stride == 1 ? multiply_tiles<R, true>(product)
                                   : multiply_tiles<R, false>(product);
}

template double multiply(const Product<float>&);
template double multiply(const Product<double>&);

}  // namespace lowspan::detail::LOWSPAN_ISA
