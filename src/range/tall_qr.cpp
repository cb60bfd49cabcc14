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
TallQr<T>::TallQr(Index max_rows, Index max_width, int threads) : threads_(threads), serial_(1) {
  // A narrower panel may have more leaves.
  const Index count = leaf_count(max_rows, 1);
  if (count == 1) return;
  const Index stacked = std::min(count * max_width, max_rows / 24);
  const Index width = std::min(max_width, stacked);
  leaves_ = host_matrix<T>(max_rows, width);
  leaf_t_ = host_matrix<T>(stacked, width);
  stack_ = host_matrix<T>(stacked, width);
  stack_q_ = host_matrix<T>(stacked, width);
  scratch_ = host_matrix<T>(stacked, 3 * width);
  small_ = host_matrix<T>(width, 3 * width);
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
    for (Index i = 0; i < b; ++i) out(i, j) += x(i, j);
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
void TallQr<T>::factor(View<T> y, View<T> t, std::span<double> pivots) {
  const Index b = y.cols();
  const Index count = leaf_count(y.rows(), b);
  if (count == 1) return factor_leaf<T>(y, t, {}, pivots);

  const auto rows_of = [&](Index leaf) { return share(y.rows(), count, leaf); };
  const auto v_of = [&](Index leaf) {
    return View<T>(leaves_.data() + rows_of(leaf).first * b, rows_of(leaf).count, b);
  };
  const auto slot = [&](const Matrix<T>& stacked, Index leaf) {
    return stacked.block(leaf * b, 0, b, b);
  };
  parallel_for(threads_, count, [&](Index leaf) {
    serial_.copy(y.row_range(rows_of(leaf).first, rows_of(leaf).count), v_of(leaf), 1);
    factor_leaf(v_of(leaf), slot(leaf_t_, leaf), slot(stack_, leaf));
  });

  const View<T> stack = stack_.block(0, 0, count * b, b);
  const View<T> identity = small_.block(0, 0, b, b);
  const View<T> top = small_.block(0, b, b, b);
  const View<T> inverse_u = small_.block(0, 2 * b, b, b);
  factor_leaf<T>(stack, t, {}, pivots);
  serial_.set_diagonal(identity, 1);
  expand(stack, t, identity, stack_q_.block(0, 0, count * b, b), 0);
  expand(v_of(0), slot(leaf_t_, 0), slot(stack_q_, 0), top, 0);
  rebuild(top, t, inverse_u);

  // Below its top block, V = Q·U⁻¹.
  parallel_for(threads_, count, [&](Index leaf) {
    serial_.multiply(1, slot(stack_q_, leaf), inverse_u, 0, slot(stack_, leaf));
    expand(v_of(leaf), slot(leaf_t_, leaf), slot(stack_, leaf),
           y.row_range(rows_of(leaf).first, rows_of(leaf).count), leaf);
  });
  serial_.copy(top, y.row_range(0, b), 1);
}

LOWSPAN_INSTANTIATE(TallQr);

}  // namespace lowspan::detail
