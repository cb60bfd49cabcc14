#include "backend/reflections.hpp"

#include <algorithm>
#include <cmath>

#include "backend/cpu/current.hpp"
#include "backend/cpu/elementwise.hpp"
#include "backend/cpu/scratch.hpp"

namespace lowspan::detail {
namespace {

/// The columns that the kernel takes at once.
constexpr Index reflected_columns = 4;

template <class T>
Index reflected_length(Index rows) {
  return padded_length<T>(round_up(rows, reflected_step));
}

/// ‖x‖, whatever its magnitude.
template <class T>
double norm_of_run(const T* x, Index count) {
  const auto squares = [&](double scale) {
    return kernels_of<T>().sum_squares(reinterpret_cast<const Real<T>*>(x), count * parts<T>,
                                       scale);
  };
  const double plain = squares(1);
  if (sizeof(Real<T>) == 4 || (plain > 0x1p-900 && plain < 0x1p900)) return std::sqrt(plain);
  const double scale = plain < 1 ? 0x1p600 : 0x1p-600;
  return std::sqrt(squares(scale)) / scale;
}

}  // namespace

template <class T>
Index Reflections<T>::memory_for(Index rows, Index count) {
  return reflected_length<T>(rows) * count * parts<T> + round_up(count, reflected_step);
}

template <class T>
Reflections<T>::Reflections(T* memory, Index rows, Index count)
    : memory_(memory), rows_(rows), count_(count), ld_(reflected_length<T>(rows)) {}

// For a first entry α, β = −‖x‖·α/|α| gives v = x/(α − β) and τ = 1 + |α|/‖x‖.
template <class T>
T Reflections<T>::set(Index k, Index row, const T* x) const {
  T* const v = memory_ + k * ld_ * parts<T>;
  const Wide<T> head = x[row];
  const double size = std::abs(head);
  const double rest = norm_of_run(x + row + 1, rows_ - row - 1);
  const double norm = std::hypot(size, rest);
  // A column that is all but subnormal is left as it is, since its reciprocal would overflow.
  const bool reflects = rest != 0 && !(norm < std::numeric_limits<R>::min() / eps<T>);
  const Wide<T> phase = size > std::numeric_limits<double>::min() ? head / size : 1;
  const auto factor = static_cast<T>(reflects ? conj_if(true, phase) / (size + norm) : 0);
  for (Index i = row + 1; i < rows_; ++i) v[i] = factor * x[i];
  std::fill_n(v, row, T(0));
  v[row] = 1;
  std::fill(v + rows_, v + ld_, T(0));
  if constexpr (is_complex<T>) {
    for (Index i = 0; i < ld_; ++i) v[ld_ + i] = {-v[i].imag(), v[i].real()};
  }
  std::fill_n(taus() + k * parts<T>, parts<T>, static_cast<R>(reflects ? 1 + size / norm : 0));
  return static_cast<T>(reflects ? -norm * phase : head);
}

template <class T>
void Reflections<T>::reflect(Span which, bool adjoint, T* x, Index cols) const {
  kernels_of<T>().reflect({.v = reinterpret_cast<const R*>(memory_),
                           .ldv = ld_ * parts<T>,
                           .tau = taus(),
                           .first = adjoint ? which.first * parts<T> : which.end() * parts<T> - 1,
                           .count = which.count * parts<T>,
                           .step = adjoint ? 1 : -1,
                           .length = round_up(rows_ * parts<T>, reflected_step),
                           .x = reinterpret_cast<R*>(x),
                           .ldx = ld_ * parts<T>,
                           .cols = cols});
}

template <class T>
void Reflections<T>::factor(ConstView<T> y, View<T> r) const {
  const Scratch<T> memory(ld_ * reflected_columns);
  std::fill_n(memory.data(), ld_ * reflected_columns, T(0));
  for (Index first = 0; first < count_; first += reflected_columns) {
    const View<T> x(memory.data(), rows_, std::min(reflected_columns, count_ - first), ld_);
    Elementwise<T>(kernels_of<T>()).copy(y.col_range(first, x.cols()), x);
    reflect({0, first}, true, x.data(), x.cols());
    for (Index j = 0; j < x.cols(); ++j) {
      const Index k = first + j;
      for (Index i = 0; i < count_; ++i) r(i, k) = i < k ? x(i, j) : T(0);
      r(k, k) = set(k, k, &x(0, j));
      reflect({k, 1}, true, &x(0, j) + ld_, x.cols() - j - 1);
    }
  }
}

// Each task reads V once for as many columns as stay in the cache, a range of reflectors at a time.
// A column gets the same arithmetic in any group.
template <class T>
void Reflections<T>::apply(bool adjoint, ConstView<T> x, View<T> out) const {
  const auto size = static_cast<double>((2 * rows_ - count_) * count_);
  const Work work = arithmetic<T>("reflect", 1.5 * size * static_cast<double>(x.cols()), 0);
  const Index group = round_up(fitting<T>(task_buffer_bytes / 2) / ld_ + 1, reflected_columns);
  const Index ranges = ceil_div(count_, fitting<T>(tuning().l2_block) / (ld_ * parts<T>)+1);
  parallel_spans(x.cols(), reflected_columns, work, [&](Span cols) {
    const Elementwise<T> elementwise(kernels_of<T>());
    const Index width = std::min(ranges > 1 ? group : reflected_columns, cols.count);
    const Scratch<T> memory(ld_ * width);
    for (Index first = cols.first; first < cols.end(); first += width) {
      poll_in_task();
      const View<T> padded(memory.data(), ld_, std::min(width, cols.end() - first));
      std::fill_n(padded.data(), ld_ * padded.cols(), T(0));
      elementwise.copy(x.col_range(first, padded.cols()), padded.row_range(0, x.rows()));
      for (Index k = 0; k < ranges; ++k)
        reflect(share(count_, ranges, adjoint ? k : ranges - 1 - k), adjoint, padded.data(),
                padded.cols());
      elementwise.copy(padded.row_range(0, out.rows()), out.col_range(first, padded.cols()));
    }
  });
}

LOWSPAN_INSTANTIATE(Reflections);

}  // namespace lowspan::detail
