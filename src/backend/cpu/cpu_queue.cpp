#include "backend/cpu/cpu_queue.hpp"

#include <algorithm>
#include <array>

#include "backend/cpu/current.hpp"
#include "backend/cpu/elementwise.hpp"
#include "backend/cpu/fused_update.hpp"
#include "backend/cpu/gemm.hpp"
#include "backend/cpu/line_sweep.hpp"
#include "backend/host.hpp"

namespace lowspan::detail {
namespace {

/// The fewest entries in a part of a sum of squares.
constexpr Index least_squares = 8192;

/// Whether a product of these columns with a panel is faster without packing (bench/kernels.cpp).
/// The packed kernel is at its best sooner when it sums along the lines.
template <class T>
bool suits_line_sweep(ConstView<T> lines, Index width, bool sums_along_lines) {
  return lines.row_stride() == 1 && lines.rows() >= 128 && lines.cols() > 0 && width > 0 &&
         (sums_along_lines ? width * Index{sizeof(T)} <= 64
                           : width * parts<T> <= Host<T>::widest_sweep);
}

template <class T>
Work squaring(ConstView<T> a) {
  const auto entries = static_cast<double>(a.rows() * a.cols());
  return arithmetic<T>("sum squares", entries, entries);
}

}  // namespace

template <class T>
void CpuQueue<T>::copy(Operand<T> from, View<T> to, double scale) {
  const Elementwise<T> elementwise(kernels_of<T>());
  const Work work = traffic<T>("copy", 2 * to.rows() * to.cols());
  for_blocks(to.rows(), to.cols(), nearest_order(to), work, [&](Span rows, Span cols) {
    elementwise.copy(from.block(rows.first, cols.first, rows.count, cols.count),
                     to.block(rows.first, cols.first, rows.count, cols.count), scale);
  });
}

template <class T>
void CpuQueue<T>::set_diagonal(View<T> a, Real<T> diagonal) {
  if (a.empty()) return;
  if (!is_column_major(a)) a = a.transposed();
  const Work work = traffic<T>("fill", a.rows() * a.cols());
  for_blocks(a.rows(), a.cols(), Order::column_major, work, [&](Span rows, Span cols) {
    for (Index j = cols.first; j < cols.end(); ++j) {
      std::fill_n(&a(rows.first, j), rows.count, T(0));
      if (j >= rows.first && j < rows.end()) a(j, j) = diagonal;
    }
  });
}

template <class T>
void CpuQueue<T>::gaussian(Draw draw, View<T> a) {
  Host<T>::gaussian(draw, 0, a);
}

template <class T>
void CpuQueue<T>::multiply(Real<T> alpha, Operand<T> a, Operand<T> b, Real<T> beta, View<T> c) {
  if (beta == 0) touch_pages(c);
  const bool by_columns = a.view.row_stride() == 1;
  const ConstView<T> lines = by_columns ? a.view : a.view.transposed();
  if (!suits_line_sweep(lines, c.cols(), !by_columns))
    return Gemm<T>::multiply(alpha, a, b, beta, c);
  if (by_columns) return LineSweep<T>(entries_of(lines), a.conjugate).multiply(alpha, b, beta, c);
  LineSweep<T>(entries_of(lines), !a.conjugate).multiply_adjoint(alpha, b, beta, c);
}

template <class T>
void CpuQueue<T>::sum_squares(ConstView<T> a, double scale, double* host) {
  if (nearest_order(a) == Order::column_major) a = a.transposed();
  const Elementwise<T> elementwise(kernels_of<T>());
  const Index pieces = summed_parts(a.rows() * a.cols(), least_squares);
  const bool by_rows = a.rows() >= std::min(4 * pieces, a.cols());
  std::array<double, most_parts> sums;
  parallel_for(pieces, squaring(a), [&](Index piece) {
    const Span span = share(by_rows ? a.rows() : a.cols(), pieces, piece);
    sums[piece] = elementwise.sum_squares(
        by_rows ? a.row_range(span.first, span.count) : a.col_range(span.first, span.count), scale);
  });
  CompensatedSum sum;
  for (Index piece = 0; piece < pieces; ++piece) sum.add(sums[piece]);
  *host = sum.value();
}

template <class T>
void CpuQueue<T>::row_squares(ConstView<T> a, double* host) {
  const Elementwise<T> elementwise(kernels_of<T>());
  parallel_spans(a.rows(), a.col_stride() == 1 ? 1 : 4, squaring(a), [&](Span rows) {
    elementwise.row_squares(a.row_range(rows.first, rows.count), host + rows.first);
  });
}

template <class T>
void CpuQueue<T>::update(const Update<T>& update) {
  if (update.c.empty() || update.v.cols() == 0 ||
      std::max(update.v.cols(), update.omega.cols()) > widest_fused_update) {
    return Queue<T>::update(update);
  }
  *update.squares = fused_update(update);
}

template <class T>
void CpuQueue<T>::lower_gram(Operand<T> a, Real<T> beta, View<T> g) {
  g.row_stride() == 1 ? Gemm<T>::lower_gram(a, beta, g) : Queue<T>::lower_gram(a, beta, g);
}

template <class T>
bool CpuQueue<T>::fuses_power_step(ConstView<T> a, Index width) const {
  // Measured: wider panels in double precision leave L2, and two packed products are then faster.
  const bool fits =
      width * Index{sizeof(T)} <= 128 || a.rows() * width * Index{sizeof(T)} <= tuning().l2_block;
  return fits && a.row_stride() == 1 && LineSweep<T>(entries_of(a), false).fuses(width);
}

template <class T>
void CpuQueue<T>::power_step(Operand<T> a, ConstView<T> x, View<T> z, View<T> y) {
  if (!fuses_power_step(a.view, x.cols())) return Queue<T>::power_step(a, x, z, y);
  LineSweep<T>(entries_of(a.view), a.conjugate).power_step(x, z, y);
}

LOWSPAN_INSTANTIATE(CpuQueue);

}  // namespace lowspan::detail
