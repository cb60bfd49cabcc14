#include "backend/cpu/cpu_queue.hpp"

#include <algorithm>
#include <numeric>

#include "backend/cpu/fused_update.hpp"
#include "backend/cpu/gemm.hpp"
#include "backend/cpu/gram.hpp"
#include "backend/cpu/threads.hpp"

namespace lowspan::detail {
namespace {

/// Sums are cut into this many parts whatever the number of threads, and so round the same way.
constexpr Index sum_parts = 256;

/// Whether a product of these columns with a panel is faster without packing (bench/kernels.cpp).
/// The packed kernel is at its best sooner when it sums along the lines.
template <class T>
bool suits_line_sweep(ConstView<T> lines, Index width, bool sums_along_lines) {
  return lines.row_stride() == 1 && lines.rows() >= 128 && lines.cols() > 0 && width > 0 &&
         (sums_along_lines ? width * Index{sizeof(T)} <= 64
                           : width * parts<T> <= LineSweep<T>::widest);
}

}  // namespace

template <class T>
CpuQueue<T>::CpuQueue(int threads, const Kernels& kernels)
    : threads_(threads),
      kernel_set_(kernels),
      kernels_(kernels_for<Real<T>>(kernels)),
      elementwise_(kernels_),
      partial_sums_(std::max(sum_parts, Index{4} * threads)) {}

template <class T>
int CpuQueue<T>::threads_over(ConstView<T> a) const {
  return threads_for(threads_, static_cast<double>(a.rows() * a.cols()), 16384);
}

template <class T>
void CpuQueue<T>::copy(Operand<T> from, View<T> to, double scale) {
  if (to.rows() < to.cols()) {
    from = from.transposed();
    to = to.transposed();
  }
  const int threads = threads_over(to);
  parallel_for(threads, threads, [&](Index part) {
    const Span rows = share(to.rows(), threads, part, 16);
    elementwise_.copy(from.row_range(rows.first, rows.count), to.row_range(rows.first, rows.count),
                      scale);
  });
}

template <class T>
void CpuQueue<T>::set_diagonal(View<T> a, Real<T> diagonal) {
  if (a.empty()) return;
  if (!is_column_major(a)) a = a.transposed();
  parallel_for(threads_over(a), a.cols(), [&](Index j) {
    std::fill_n(&a(0, j), a.rows(), T(0));
    if (j < a.rows()) a(j, j) = diagonal;
  });
}

template <class T>
void CpuQueue<T>::gaussian(Draw draw, View<T> a) {
  if (a.empty()) return;
  const int threads = threads_for(threads_, static_cast<double>(a.rows() * a.cols()), 2048);
  parallel_for(threads, a.cols(), [&](Index j) {
    kernels_.gaussian(draw.seed, draw.stream, draw.first_column + static_cast<std::uint32_t>(j), 0,
                      a.rows() * parts<T>, reinterpret_cast<Real<T>*>(&a(0, j)));
  });
}

template <class T>
void CpuQueue<T>::multiply(Real<T> alpha, Operand<T> a, Operand<T> b, Real<T> beta, View<T> c) {
  const bool by_columns = a.view.row_stride() == 1;
  if (!suits_line_sweep(by_columns ? a.view : a.view.transposed(), c.cols(), !by_columns))
    return gemm(kernels_, threads_, alpha, a, b, beta, c);
  if (by_columns) return sweep(entries_of(a.view), a.conjugate).multiply(alpha, b, beta, c);
  sweep(entries_of(a.view.transposed()), !a.conjugate).multiply_adjoint(alpha, b, beta, c);
}

template <class T>
void CpuQueue<T>::decode(const Entries& from, Index row, Index col, View<T> to) {
  const int threads = threads_over(to);
  const bool by_rows = from.order() == Order::row_major ? to.rows() >= 32 : to.cols() < 32;
  parallel_for(threads, threads, [&](Index part) {
    const Span rows = by_rows ? share(to.rows(), threads, part, 16) : Span{0, to.rows()};
    const Span cols = by_rows ? Span{0, to.cols()} : share(to.cols(), threads, part, 16);
    elementwise_.decode(from, row + rows.first, col + cols.first,
                        to.block(rows.first, cols.first, rows.count, cols.count));
  });
}

template <class T>
void CpuQueue<T>::sum_squares(ConstView<T> a, double scale, double* host) {
  if (nearest_order(a) == Order::column_major) a = a.transposed();
  const Index pieces = std::clamp<Index>(a.rows() * a.cols() / 16384, 1, sum_parts);
  parallel_for(threads_over(a), pieces, [&](Index piece) {
    const bool by_rows = a.rows() >= pieces;
    const Span span = share(by_rows ? a.rows() : a.cols(), pieces, piece);
    partial_sums_[piece] = elementwise_.sum_squares(
        by_rows ? a.row_range(span.first, span.count) : a.col_range(span.first, span.count), scale);
  });
  CompensatedSum sum;
  for (Index piece = 0; piece < pieces; ++piece) sum.add(partial_sums_[piece]);
  *host = sum.value();
}

template <class T>
void CpuQueue<T>::row_squares(ConstView<T> a, double* host) {
  const int threads = threads_over(a);
  parallel_for(threads, threads, [&](Index part) {
    const Span rows = share(a.rows(), threads, part, 4);
    elementwise_.row_squares(a.row_range(rows.first, rows.count), host + rows.first);
  });
}

template <class T>
void CpuQueue<T>::update(const Update<T>& update) {
  if (update.c.empty() || update.v.cols() == 0 ||
      std::max(update.v.cols(), update.omega.cols()) > widest_fused_update) {
    return Queue<T>::update(update);
  }
  const int threads = threads_over(update.c);
  // Each part packs W and Ω anew, so there are several for a thread only if they are high.
  const Index pieces =
      threads == 1 ? 1 : threads * std::clamp<Index>(update.c.rows() / (480 * threads), 1, 4);
  parallel_for(threads, pieces, [&](Index part) {
    const Span rows = share(update.c.rows(), pieces, part, 48);
    Update<T> mine = update;
    mine.c = update.c.row_range(rows.first, rows.count);
    mine.v = update.v.row_range(rows.first, rows.count);
    if (!update.y.empty()) mine.y = update.y.row_range(rows.first, rows.count);
    partial_sums_[part] = fused_update(kernels_, mine);
  });
  *update.squares = std::accumulate(partial_sums_.begin(), partial_sums_.begin() + pieces, 0.0);
}

template <class T>
void CpuQueue<T>::lower_gram(Operand<T> a, Real<T> beta, View<T> g) {
  if (!Gram<T>::fits(kernels_, a.view, g)) return Queue<T>::lower_gram(a, beta, g);
  Gram<T>::run(kernels_, threads_, a, beta, g);
}

template <class T>
bool CpuQueue<T>::fuses_power_step(ConstView<T> a, Index width) const {
  // Measured: wider panels in double precision leave L2, and two packed products are then faster.
  const bool fits =
      width * Index{sizeof(T)} <= 128 || a.rows() * width * Index{sizeof(T)} <= 256 << 10;
  return fits && a.row_stride() == 1 && sweep(entries_of(a), false).fuses(width);
}

template <class T>
void CpuQueue<T>::power_step(Operand<T> a, ConstView<T> x, View<T> z, View<T> y) {
  if (!fuses_power_step(a.view, x.cols())) return Queue<T>::power_step(a, x, z, y);
  sweep(entries_of(a.view), a.conjugate).power_step(x, z, y);
}

template <class T>
std::unique_ptr<Queue<T>> CpuQueue<T>::sibling() {
  return std::make_unique<CpuQueue>(threads_, kernel_set_);
}

LOWSPAN_INSTANTIATE(CpuQueue);

}  // namespace lowspan::detail
