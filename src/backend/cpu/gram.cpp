#include "backend/cpu/gram.hpp"

#include <algorithm>

#include "backend/cpu/multiplier.hpp"
#include "backend/cpu/threads.hpp"

namespace lowspan::detail {
namespace {

/// A multiple of every kernel's tile rows.
constexpr Index gram_strip = 48;
constexpr Index gram_run = 128;

template <class T>
Index packed_run_bytes(const RealKernels<Real<T>>& kernels, Index width) {
  return gram_run * round_up(width, kernels.panel_width) * Multiplier<T>::packed_bytes;
}

}  // namespace

// A longer sum is left to the general product, which finishes it in double precision.
template <class T>
bool Gram<T>::fits(const RealKernels<Real<T>>& kernels, ConstView<T> a, ConstView<T> g) {
  return g.rows() >= 4 * gram_strip && g.row_stride() == 1 && a.cols() > 0 && a.cols() <= 8192 &&
         packed_run_bytes<T>(kernels, g.rows()) <= shared_bytes;
}

// Gᵀ = conj(A)·A₂ᵀ has contiguous rows, where A₂ is the last rows of A.
template <class T>
void Gram<T>::run(const RealKernels<Real<T>>& kernels, int threads, Operand<T> a, Real<T> beta,
                  View<T> g) {
  const Index width = g.rows();
  const Index first = a.rows() - width;
  const Operand<T> right = a.row_range(first, width).transposed();
  const Index step = gram_run * std::max<Index>((2 << 20) / packed_run_bytes<T>(kernels, width), 1);
  // The packed columns that a strip's tiles share stay in L2.
  const Index slab = (256 << 10) / (gram_run * Multiplier<T>::packed_bytes);
  for (Index k = 0; k < a.cols(); k += step) {
    const Index depth = std::min(step, a.cols() - k);
    const Multiplier<T> packed(kernels, scratch<Real<T>>(Scratch::shared), depth, width, width);
    parallel_for(threads, threads, [&](Index part) {
      const Span rows = share(depth, threads, part, 16);
      packed.load(right.row_range(k + rows.first, rows.count), 1, !a.conjugate, rows.first);
    });
    parallel_for(threads, ceil_div(a.rows(), gram_strip), [&](Index strip) {
      const Index row = strip * gram_strip;
      const Index rows = std::min(gram_strip, a.rows() - row);
      const Index skipped = std::max<Index>(row - first, 0);
      for (Index col = skipped - skipped % kernels.panel_width; col < width; col += slab) {
        const Index cols = std::min(slab, width - col);
        packed.columns(col, cols)
            .from_diagonal(row - first - col)
            .multiply(a.view.block(row, k, rows, depth), k == 0 ? beta : 1,
                      g.transposed().block(row, col, rows, cols));
      }
    });
  }
}

LOWSPAN_INSTANTIATE(Gram);

}  // namespace lowspan::detail
