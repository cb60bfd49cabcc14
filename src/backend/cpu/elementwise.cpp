#include "backend/cpu/elementwise.hpp"

#include <algorithm>
#include <array>

#include "backend/cpu/scratch.hpp"

namespace lowspan::detail {
namespace {

/// Entries summed in one kernel call. Sums of these sums are compensated.
constexpr Index run = 1024;

template <class T>
const Real<T>* reals(const T* x) {
  return reinterpret_cast<const Real<T>*>(x);
}

template <class T>
void copy_entries(Operand<T> from, View<T> to, double scale) {
  // A scale may be a power of two beyond the range of float.
  const Index step = from.view.col_stride() == 1 ? to.cols() : 32;
  for (Index first = 0; first < to.cols(); first += step) {
    const Index end = std::min(first + step, to.cols());
    for (Index i = 0; i < to.rows(); ++i) {
      for (Index j = first; j < end; ++j) to(i, j) = static_cast<T>(scale * Wide<T>(from(i, j)));
    }
  }
}

}  // namespace

template <class T>
void Elementwise<T>::copy(Operand<T> from, View<T> to, double scale) const {
  if (to.empty()) return;
  if (nearest_order(to) == Order::column_major) {
    from = from.transposed();
    to = to.transposed();
  }
  const ConstView<T>& source = from.view;
  // The product of two numbers of T is exact in double precision, so both ways round alike.
  const auto factor = static_cast<Real<T>>(std::clamp(scale, -0x1p100, 0x1p100));
  if (to.col_stride() == 1 && source.col_stride() == 1 && factor == scale && !from.conjugate) {
    kernels_.copy(reals(source.data()), source.row_stride() * parts<T>, to.rows(),
                  to.cols() * parts<T>, factor, reinterpret_cast<Real<T>*>(to.data()),
                  to.row_stride() * parts<T>);
    return;
  }
  if constexpr (!is_complex<T>) {
    if (to.col_stride() == 1 && source.row_stride() == 1 && factor == scale) {
      kernels_.transpose(source.data(), source.col_stride(), to.cols(), to.rows(), factor,
                         to.data(), to.row_stride());
      return;
    }
  }
  copy_entries(from, to, scale);
}

template <class T>
void Elementwise<T>::add(Real<T> alpha, Operand<T> from, Real<T> beta, View<T> to) const {
  if (beta == 0 || to.empty()) return copy(from, to, alpha);
  if (nearest_order(to) == Order::row_major) {
    from = from.transposed();
    to = to.transposed();
  }
  for (Index j = 0; j < to.cols(); ++j) {
    T* const out = &to(0, j);
    const T* const in = &from.view(0, j);
    if (!from.conjugate && from.view.row_stride() == 1 && to.row_stride() == 1) {
      for (Index i = 0; i < to.rows(); ++i) out[i] = alpha * in[i] + beta * out[i];
    } else {
      for (Index i = 0; i < to.rows(); ++i) to(i, j) = alpha * from(i, j) + beta * to(i, j);
    }
  }
}

template <class T>
void Elementwise<T>::decode(const Entries& from, Index row, Index col, View<T> to) const {
  if (to.empty()) return;
  const bool by_rows = from.order() == Order::row_major;
  if (to.row_stride() == 1 && !by_rows) return decode_columns(from, row, col, to);
  const Entries lines = by_rows ? from.transposed() : from;
  if (by_rows) {
    std::swap(row, col);
    to = to.transposed();
  }
  if (to.row_stride() == 1) return decode_columns(lines, row, col, to);
  // The orders differ, so small tiles are decoded as they lie, and then transposed.
  constexpr Index height = 128;
  constexpr Index width = 16;
  std::array<T, height * width> buffer;
  for (Index j = 0; j < to.cols(); j += width) {
    for (Index i = 0; i < to.rows(); i += height) {
      const View<T> tile(buffer.data(), std::min(height, to.rows() - i),
                         std::min(width, to.cols() - j));
      decode_columns(lines, row + i, col + j, tile);
      copy(tile, to.block(i, j, tile.rows(), tile.cols()));
    }
  }
}

template <class T>
void Elementwise<T>::decode_columns(const Entries& from, Index row, Index col, View<T> to) const {
  using R = Real<T>;
  const Index stride = from.stored.row_stride;
  const Affine& map = from.map;
  const bool across = !map.is_identity() && !map.in_rows;
  const bool repeats = across && !is_complex<T>;
  const auto listed = [repeats](const std::shared_ptr<const double>& list, Index k) {
    return list && !repeats ? list.get() + k : nullptr;
  };
  // Complex numbers are a run of reals if they are adjacent, and no shift repeats in pairs.
  const Index step = !is_complex<T> || (stride == 1 && !across) ? to.rows() : 1;
  for (Index j = 0; j < to.cols(); ++j) {
    for (Index i = 0; i < to.rows(); i += step) {
      const Index k = (map.in_rows ? row + i : col + j) * parts<T>;
      kernels_.decode({.from = from.address(row + i, col + j),
                       .encoding = from.stored.encoding,
                       .count = step * parts<T>,
                       .stride = is_complex<T> ? 1 : stride,
                       .scale = repeats ? from.scale * map.factor(k) : from.scale,
                       .shifts = listed(map.shifts, k),
                       .factors = listed(map.factors, k),
                       .drops = map.drops,
                       .shift = repeats ? map.shift(k) : 0,
                       .tiny = from.flushes ? R(0x1p-60) : R(0),
                       .to = reinterpret_cast<R*>(&to(i, j))});
    }
  }
}

template <class T>
double Elementwise<T>::sum_squares(ConstView<T> a, double scale) const {
  if (a.col_stride() == 1 && a.row_stride() == a.cols()) {
    a = ConstView<T>(a.data(), 1, a.rows() * a.cols(), Order::row_major);
  }
  const Scratch<T> buffer(a.col_stride() == 1 ? 0 : run);
  CompensatedSum sum;
  for (Index i = 0; i < a.rows(); ++i) {
    for (Index j = 0; j < a.cols(); j += run) {
      const Index count = std::min(run, a.cols() - j);
      const T* entries = &a(i, j);
      if (a.col_stride() != 1) {
        T* const gathered = buffer.data();
        for (Index k = 0; k < count; ++k) gathered[k] = a(i, j + k);
        entries = gathered;
      }
      sum.add(kernels_.sum_squares(reals(entries), count * parts<T>, scale));
    }
  }
  return sum.value();
}

template <class T>
void Elementwise<T>::row_squares(ConstView<T> a, double* out) const {
  constexpr Index group = 16;
  const Scratch<T> buffer(a.col_stride() == 1 ? 0 : group * run);
  for (Index top = 0; top < a.rows(); top += group) {
    const Index rows = std::min(group, a.rows() - top);
    std::array<CompensatedSum, group> sums{};
    for (Index j = 0; j < a.cols(); j += run) {
      ConstView<T> tile = a.block(top, j, rows, std::min(run, a.cols() - j));
      if (tile.col_stride() != 1) {
        const View<T> gathered(buffer.data(), rows, tile.cols(), Order::row_major);
        copy(tile, gathered);
        tile = gathered;
      }
      for (Index i = 0; i < rows; ++i) {
        sums[i].add(kernels_.sum_squares(reals(&tile(i, 0)), tile.cols() * parts<T>, 1));
      }
    }
    for (Index i = 0; i < rows; ++i) out[top + i] = sums[i].value();
  }
}

LOWSPAN_INSTANTIATE(Elementwise);

}  // namespace lowspan::detail
