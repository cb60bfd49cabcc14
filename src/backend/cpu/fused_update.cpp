#include "backend/cpu/fused_update.hpp"

#include <algorithm>

#include "backend/cpu/elementwise.hpp"
#include "backend/cpu/multiplier.hpp"
#include "backend/cpu/threads.hpp"

namespace lowspan::detail {
namespace {

/// A tile is this many of C's contiguous lines high: a multiple of every kernel's tile rows.
constexpr Index tile_lines = 48;
constexpr Index slab_bytes = 128 << 10;

/// The length of a tile along C's lines, such that the packed factors stay in L2.
template <class T>
Index slab_length(const Update<T>& u) {
  const Index width = round_up(std::max(u.v.cols(), u.omega.cols()), 32);
  return std::max<Index>(1, slab_bytes / Multiplier<T>::packed_bytes / width / 96) * 96;
}

template <class T>
Multiplier<T> packed(const RealKernels<Real<T>>& kernels, Scratch buffer, Operand<T> b,
                     Real<T> alpha, bool conjugate_left) {
  // Tiles are in cache, so nothing speaks against taking their whole depth at once.
  const Multiplier<T> multiplier(kernels, scratch<Real<T>>(buffer), b.rows(), b.cols(),
                                 widest_fused_update);
  multiplier.load(b, alpha, conjugate_left);
  return multiplier;
}

/// `y` is row-major scratch.
template <class T>
double sweep_rows(const RealKernels<Real<T>>& kernels, const Update<T>& u) {
  const Index slab = slab_length(u);
  double squares = 0;
  for (Index j = 0; j < u.c.cols(); j += slab) {
    const Index cols = std::min(slab, u.c.cols() - j);
    const auto by_w = packed(kernels, Scratch::packed, u.w.col_range(j, cols), -1, u.v.conjugate);
    const auto by_omega =
        packed<T>(kernels, Scratch::packed_second, u.omega.row_range(j, cols), 1, false);
    for (Index i = 0; i < u.c.rows(); i += tile_lines) {
      const Index rows = std::min(tile_lines, u.c.rows() - i);
      const View<T> tile = u.c.block(i, j, rows, cols);
      squares += by_w.multiply(u.v.view.row_range(i, rows), 1, tile, true);
      if (!u.y.empty()) by_omega.multiply(tile, j == 0 ? 0 : 1, u.y.row_range(i, rows));
    }
  }
  return squares;
}

/// The update runs transposed, Cᵀ ← Cᵀ − WᵀVᵀ, on one slab of rows. `y` is row-major scratch.
template <class T>
double sweep_columns(const RealKernels<Real<T>>& kernels, const Update<T>& u) {
  const auto by_v = packed(kernels, Scratch::packed, u.v.transposed(), -1, u.w.conjugate);
  double squares = 0;
  for (Index j = 0; j < u.c.cols(); j += tile_lines) {
    const Index cols = std::min(tile_lines, u.c.cols() - j);
    const View<T> tile = u.c.col_range(j, cols);
    squares += by_v.multiply(u.w.view.col_range(j, cols).transposed(), 1, tile.transposed(), true);
    if (u.y.empty()) continue;
    const auto by_omega =
        packed<T>(kernels, Scratch::packed_second, u.omega.row_range(j, cols), 1, false);
    by_omega.multiply(tile, j == 0 ? 0 : 1, u.y);
  }
  return squares;
}

}  // namespace

template <class T>
double fused_update(const RealKernels<Real<T>>& kernels, const Update<T>& update) {
  const bool by_rows = update.c.col_stride() == 1;
  const Index width = update.omega.cols();
  const Index height =
      by_rows ? fitting<T>(scratch_bytes) / std::max<Index>(width, 1) : slab_length(update);
  double squares = 0;
  for (Index first = 0; first < update.c.rows(); first += height) {
    const Index rows = std::min(height, update.c.rows() - first);
    Update<T> slab = update;
    slab.c = update.c.row_range(first, rows);
    slab.v = update.v.row_range(first, rows);
    slab.y = {scratch<T>(Scratch::result), rows, width, Order::row_major};
    squares += by_rows ? sweep_rows(kernels, slab) : sweep_columns(kernels, slab);
    if (width > 0) Elementwise<T>(kernels).copy(slab.y, update.y.row_range(first, rows));
  }
  return squares;
}

#define LOWSPAN_FUSED(T) \
  template double fused_update(const RealKernels<Real<T>>&, const Update<T>&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_FUSED)

}  // namespace lowspan::detail
