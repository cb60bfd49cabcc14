#include "range/tall_qr.hpp"

#include <algorithm>
#include <bit>

#include "backend/cpu/threads.hpp"
#include "lapack/lapack.hpp"

namespace lowspan::detail {
namespace {

/// Leaves are at least 24 times as high as wide, which keeps the serial stack small.
Index leaf_count(Index rows, Index width) {
  const auto wanted = std::clamp<Index>(rows / std::max<Index>(24 * width, 768), 1, 64);
  return static_cast<Index>(std::bit_floor<std::uint64_t>(wanted));
}

/// LAPACK's QR, with R moved out of V. `r` may be empty.
template <class T>
void factor_leaf(View<T> v, View<T> t, View<T> r, std::span<double> pivots = {}) {
  lapack::Routines<T>::qr(v, t);
  for (Index j = 0; j < v.cols(); ++j) {
    if (!pivots.empty()) pivots[j] = std::abs(v(j, j));
    for (Index i = 0; i < r.rows(); ++i) r(i, j) = i <= j ? v(i, j) : T(0);
    for (Index i = 0; i < j; ++i) v(i, j) = t(j, i) = 0;
    v(j, j) = 1;
  }
}

}  // namespace

template <class T>
TallQr<T>::TallQr(Axis rows, Index max_width, int threads)
    : rows_(std::move(rows)), threads_(threads), serial_(1) {
  // A narrower panel may have more leaves.
  const Index count = leaf_count(rows_.here(), 1);
  if (count == 1 && !rows_.sharded()) return;
  const Index most = std::min(count * max_width, rows_.here() / 24);
  const Index width = rows_.sharded() ? max_width : std::min(max_width, most);
  const Index stacked = std::max(most, width);
  leaves_ = host_matrix<T>(rows_.here(), width);
  leaf_t_ = host_matrix<T>(stacked, width);
  stack_ = host_matrix<T>(stacked, width);
  stack_q_ = host_matrix<T>(stacked, width);
  scratch_ = host_matrix<T>(stacked, 3 * width);
  small_ = host_matrix<T>(width, 5 * width);
  across_ = host_matrix<T>(std::ssize(rows_.starts()) * width, 2 * width);
}

template <class T>
void TallQr<T>::expand(ConstView<T> v, ConstView<T> t, ConstView<T> x, View<T> out, Index slot) {
  const Index b = x.cols();
  const View<T> inner = scratch_.block(slot * b, 0, b, b);
  const View<T> weighted = scratch_.block(slot * b, b, b, b);
  serial_.multiply(1, adjoint(v.row_range(0, b)), x, 0, inner);
  serial_.multiply(1, t, inner, 0, weighted);
  serial_.multiply(-1, v.row_range(0, out.rows()), weighted, 0, out);
  for (Index j = 0; j < b; ++j) {
    for (Index i = 0; i < std::min(b, out.rows()); ++i) out(i, j) += x(i, j);
  }
}

// Q − [S; 0] = V·U, with signs S that keep the pivots away from zero, and T = −U·S·V₁⁻ᴴ.
template <class T>
void TallQr<T>::rebuild(View<T> top, View<T> t, View<T> inverse_u) {
  const Index b = top.rows();
  const View<T> us = scratch_.block(0, 0, b, b);
  const View<T> inverse_v = scratch_.block(0, b, b, b);
  const View<T> ut = scratch_.block(0, 2 * b, b, b);
  for (Index k = 0; k < b; ++k) {
    const Real<T> sign = std::real(top(k, k)) < 0 ? 1 : -1;
    top(k, k) -= sign;
    for (Index i = k + 1; i < b; ++i) top(i, k) /= top(k, k);
    for (Index j = k + 1; j < b; ++j) {
      const T factor = top(k, j);
      for (Index i = k + 1; i < b; ++i) top(i, j) -= top(i, k) * factor;
    }
    for (Index i = 0; i < b; ++i) {
      ut(k, i) = i <= k ? top(i, k) : T(0);
      us(i, k) = sign * ut(k, i);
      if (i <= k) top(i, k) = i == k ? 1 : 0;
    }
  }
  serial_.copy(top, inverse_v, 1);
  lapack::Routines<T>::invert_lower(inverse_v);
  serial_.multiply(-1, us, adjoint(inverse_v), 0, t);
  lapack::Routines<T>::invert_lower(ut);
  serial_.copy(ut.transposed(), inverse_u, 1);
}

template <class T>
View<T> TallQr<T>::leaf(Index rows, Index width, Index index) const {
  const Span span = share(rows, leaf_count(rows, width), index);
  return {leaves_.data() + span.first * width, span.count, width};
}

template <class T>
void TallQr<T>::reduce(ConstView<T> y, View<T> r, std::span<double> pivots) {
  const Index b = y.cols();
  if (y.rows() < b) return serial_.copy(y, r, 1);
  const Index count = leaf_count(y.rows(), b);
  parallel_for(threads_, count, [&](Index i) {
    const View<T> v = leaf(y.rows(), b, i);
    serial_.copy(y.row_range(share(y.rows(), count, i).first, v.rows()), v, 1);
    factor_leaf(v, leaf_t_.block(i * b, 0, b, b), stack_.block(i * b, 0, b, b));
  });
  factor_leaf<T>(stack_.block(0, 0, count * b, b), small_.block(0, 0, b, b), r, pivots);
}

template <class T>
void TallQr<T>::multiply_q(Index rows, ConstView<T> x, View<T> out) {
  const Index b = x.cols();
  if (rows < b) return serial_.copy(x.row_range(0, out.rows()), out, 1);
  const Index count = out.rows() < rows ? 1 : leaf_count(rows, b);
  expand(stack_.block(0, 0, count * b, b), small_.block(0, 0, b, b), x,
         stack_q_.block(0, 0, count * b, b), 0);
  parallel_for(threads_, count, [&](Index i) {
    const Span span = share(out.rows(), count, i);
    expand(leaf(rows, b, i), leaf_t_.block(i * b, 0, b, b), stack_q_.block(i * b, 0, b, b),
           out.row_range(span.first, span.count), i);
  });
}

template <class T>
void TallQr<T>::reduce_across(View<T> r, Index first, std::span<double> pivots) {
  const Index b = r.cols();
  const std::vector<Index>& starts = rows_.starts();
  Index height = 0;
  Index mine = 0;
  for (int process = 0; process + 1 < std::ssize(starts); ++process) {
    if (process == rows_.process()) mine = height;
    height += std::clamp<Index>(starts[process + 1] - std::max(starts[process], first), 0, b);
  }
  const View<T> stack(across_.data(), height, b);
  const View<T> q(across_.data() + height * b, height, b);
  const View<T> identity = small_.block(0, 2 * b, b, b);
  const View<T> t = small_.block(0, 3 * b, b, b);
  serial_.set_diagonal(stack, 0);
  serial_.copy(r, stack.row_range(mine, r.rows()), 1);
  rows_.sum_on_host(stack);
  factor_leaf<T>(stack, t, {}, pivots);
  serial_.set_diagonal(identity, 1);
  expand(stack, t, identity, q, 0);
  serial_.copy(q.row_range(mine, r.rows()), r, 1);
}

template <class T>
void TallQr<T>::factor(View<T> y, Index first, View<T> t, std::span<double> pivots) {
  const Index b = y.cols();
  if (!rows_.sharded() && leaf_count(y.rows(), b) == 1) return factor_leaf<T>(y, t, {}, pivots);

  // The panel's Q is this process's own Q times X.
  const View<T> x = small_.block(0, b, std::min(b, y.rows()), b);
  reduce(y, x, pivots);
  rows_.sharded() ? reduce_across(x, first, pivots) : serial_.set_diagonal(x, 1);

  const View<T> inverse_u = small_.block(0, 2 * b, b, b);
  const View<T> weighted = small_.block(0, 3 * b, x.rows(), b);
  const View<T> top(&small_(0, 4 * b), b, b);
  const View<T> my_top = top.row_range(std::max<Index>(rows_.offset() - first, 0),
                                       rows_.before(first + b) - rows_.before(first));
  serial_.set_diagonal(top, 0);
  multiply_q(y.rows(), x, my_top);
  rows_.sum_on_host(top);
  rebuild(top, t, inverse_u);

  // Below its top block, V = Q·U⁻¹.
  serial_.multiply(1, x, inverse_u, 0, weighted);
  multiply_q(y.rows(), weighted, y);
  serial_.copy(my_top, y.row_range(0, my_top.rows()), 1);
}

LOWSPAN_INSTANTIATE(TallQr);

}  // namespace lowspan::detail
