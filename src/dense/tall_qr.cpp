#include "dense/tall_qr.hpp"

#include <algorithm>

#include "backend/host.hpp"
#include "backend/lapack/lapack.hpp"

namespace lowspan::detail {
namespace {

/// A wider panel is factored in strips of this many columns, and updated by products in between.
/// TSQR's serial work grows with the cube of it.
constexpr Index strip_columns = 32;

/// V and T from the reflectors of a single leaf: T's column j is −τⱼ·T·Vᴴ·vⱼ above τⱼ.
template <class T>
void compact_form(const Reflections<T>& h, View<T> v, View<T> t) {
  Queue<T>& queue = host_queue<T>();
  queue.copy(h.v(), v, 1);
  queue.multiply(1, adjoint(h.v()), h.v(), 0, t);
  for (Index j = 0; j < t.cols(); ++j) {
    T* const column = &t(0, j);
    for (Index k = 0; k < j; ++k) {
      const T weight = -h.tau(j) * std::exchange(column[k], T(0));
      for (Index i = 0; i <= k; ++i) column[i] += (&t(0, k))[i] * weight;
    }
    std::fill(column + j, column + t.rows(), T(0));
    column[j] = h.tau(j);
  }
}

/// Q − [S; 0] = V·U, with signs S that keep the pivots away from zero, and T = −U·S·V₁⁻ᴴ. Turns the
/// top block of Q into V₁, and writes T and the transpose of U⁻¹. `work` is two such blocks.
template <class T>
void rebuild(View<T> top, View<T> t, View<T> ut, View<T> work) {
  Queue<T>& queue = host_queue<T>();
  const Index b = top.rows();
  const View<T> us = work.col_range(0, b);
  const View<T> inverse_v = work.col_range(b, b);
  for (Index k = 0; k < b; ++k) {
    T* const column = &top(0, k);
    const Real<T> sign = std::real(column[k]) < 0 ? 1 : -1;
    column[k] -= sign;
    for (Index i = k + 1; i < b; ++i) column[i] /= column[k];
    for (Index j = k + 1; j < b; ++j) {
      const T factor = top(k, j);
      for (Index i = k + 1; i < b; ++i) (&top(0, j))[i] -= column[i] * factor;
    }
    for (Index i = 0; i < b; ++i) {
      ut(k, i) = i <= k ? column[i] : T(0);
      us(i, k) = sign * ut(k, i);
      if (i <= k) column[i] = i == k ? 1 : 0;
    }
  }
  queue.copy(top, inverse_v, 1);
  lapack::Routines<T>::invert_lower(inverse_v);
  queue.multiply(-1, us, adjoint(inverse_v), 0, t);
  lapack::Routines<T>::invert_lower(ut);
}

}  // namespace

template <class T>
TallQr<T>::TallQr(Axis rows, Index max_width)
    : rows_(std::move(rows)),
      small_(host_matrix<T>(std::min(max_width, strip_columns),
                            6 * std::min(max_width, strip_columns))),
      wide_(host_matrix<T>(max_width > strip_columns ? strip_columns * max_width : 0, 2)) {}

template <class T>
void TallQr<T>::factor(View<T> y, Index first, View<T> t, std::span<double> pivots) {
  const Index b = y.cols();
  if (b <= strip_columns) return factor_strip(y, first, t, pivots);
  Queue<T>& queue = host_queue<T>();
  const auto scratch = [&](Index which, Index rows, Index cols) {
    return View<T>(&wide_(0, which), rows, cols);
  };
  queue.set_diagonal(t, 0);
  for (Index j = 0; j < b; j += strip_columns) {
    const Index count = std::min(strip_columns, b - j);
    const Index later = b - j - count;
    const Index above = rows_.before(first + j) - rows_.before(first);
    const View<T> rows = y.rows_from(above);
    const View<T> v = rows.col_range(j, count);
    const View<T> own = t.block(j, j, count, count);
    factor_strip(v, first + j, own, pivots.subspan(j, count));
    queue.set_diagonal(y.block(0, j, above, count), 0);
    reflect_block<T>(queue, rows_, v, adjoint(own), rows.col_range(j + count, later),
                     scratch(0, count, later), scratch(1, count, later));
    join_reflectors<T>(queue, rows_, rows.col_range(0, j), v, t, scratch(0, j, count),
                       scratch(1, j, count));
  }
}

template <class T>
void TallQr<T>::factor_strip(View<T> y, Index first, View<T> t, std::span<double> pivots) {
  const Index b = y.cols();
  if (b == 0) return;
  Queue<T>& queue = host_queue<T>();
  const View<T> small(small_.data(), b, 6 * b);
  const View<T> r = small.col_range(0, b);
  // The panel's Q is this process's own Q times X.
  const View<T> x = small.block(0, b, std::min(b, y.rows()), b);
  local_.factor(y, rows_.sharded() ? x : r);
  rows_.sharded() ? factor_across(x, first, r) : queue.set_diagonal(x, 1);
  for (Index j = 0; j < b; ++j) pivots[j] = std::abs(r(j, j));
  if (!rows_.sharded() && Tsqr<T>::is_leaf(y.rows(), b))
    return compact_form(local_.reflectors(), y, t);

  const View<T> top = small.col_range(2 * b, b);
  const View<T> my_top = top.row_range(std::clamp<Index>(rows_.offset() - first, 0, b),
                                       rows_.before(first + b) - rows_.before(first));
  queue.set_diagonal(top, 0);
  local_.multiply_q(x, my_top);
  rows_.sum_on_host(top);
  const View<T> inverse_ut = small.col_range(3 * b, b);
  rebuild(top, t, inverse_ut, small.col_range(4 * b, 2 * b));
  // Below its top block, V = Q·U⁻¹.
  const View<T> weighted = r.row_range(0, x.rows());
  queue.multiply(1, x, inverse_ut.transposed(), 0, weighted);
  local_.multiply_q(weighted, y);
  queue.copy(my_top, y.row_range(0, my_top.rows()), 1);
}

template <class T>
void TallQr<T>::factor_across(View<T> mine, Index first, View<T> r) {
  Queue<T>& queue = host_queue<T>();
  const Index b = r.cols();
  const std::vector<Index>& starts = rows_.starts();
  Index height = 0;
  Index place = 0;
  for (int process = 0; process + 1 < std::ssize(starts); ++process) {
    if (process == rows_.process()) place = height;
    height += std::clamp<Index>(starts[process + 1] - std::max(starts[process], first), 0, b);
  }
  const Matrix<T> stack = queue.matrix(height, b);
  queue.set_diagonal(stack, 0);
  queue.copy(mine, stack.row_range(place, mine.rows()), 1);
  rows_.sum_on_host<T>(stack);
  across_.factor(stack, r);
  const Matrix<T> identity = queue.matrix(b, b);
  queue.set_diagonal(identity, 1);
  across_.multiply_q(identity, stack);
  queue.copy(stack.row_range(place, mine.rows()), mine, 1);
}

LOWSPAN_INSTANTIATE(TallQr);

}  // namespace lowspan::detail
