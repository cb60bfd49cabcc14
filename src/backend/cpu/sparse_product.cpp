#include "backend/sparse_product.hpp"

#include <algorithm>
#include <bit>

#include "backend/cpu/elementwise.hpp"
#include "backend/cpu/partial_sums.hpp"

namespace lowspan::detail {
namespace {

/// A part of Aᵀ·A·X is cleared and added up, so it needs this many entries for each of its rows.
constexpr Index least_scattered = 48;
/// The rows of a product that a task holds at once.
constexpr Index gathered_rows = 256;
/// An entry waits for its row of the panel about as long as this many multiply-adds take.
constexpr double gather_latency = 48;

/// The entries in a packed row of a panel of `count` columns.
template <class T>
Index packed_width(Index count) {
  const auto reals = static_cast<Index>(std::bit_ceil<std::uint64_t>(count * parts<T>));
  return std::max(reals, narrowest_gather) / parts<T>;
}

template <class T>
Index widest_panel() {
  return widest_gather * kernels_of<T>().lanes / parts<T>;
}

template <class T>
Work gathering(const char* name, const Compressed<T>& a, Index width, double times) {
  const auto stored = static_cast<double>(a.stored());
  Work work = arithmetic<T>(name, times * stored * (gather_latency + static_cast<double>(width)),
                            stored + static_cast<double>((a.rows() + a.cols) * width));
  work.bytes += stored * sizeof(std::int32_t);
  return work;
}

/// The kernel on some rows of A, with part `part` of its values. `x` has packed rows.
template <class T>
void gather(const Compressed<T>& a, Span rows, Index part, ConstView<T> x, Index reach, T* out,
            Gathering kind) {
  using R = Real<T>;
  kernels_of<T>().gather({rows.count, &a.starts[rows.first], a.indices.data(),
                          reinterpret_cast<const R*>(a.values.data()) + part, parts<T>, a.stored(),
                          reinterpret_cast<const R*>(x.data()), x.cols() * parts<T>,
                          reinterpret_cast<R*>(out), kind,
                          reach * x.cols() > fitting<T>(tuning().l2_reach)});
}

}  // namespace

template <class T>
ConstView<T> SparseProduct<T>::pack(ConstView<T> x, Index spare) {
  const Index width = packed_width<T>(x.cols());
  const Index size = (x.rows() + spare) * width;
  if (buffer_.rows() < size) buffer_ = {}, buffer_ = host_matrix<T>(size, 1);
  const View<T> packed(buffer_.data(), x.rows(), width, Order::row_major);
  parallel_spans(x.rows(), 16, traffic<T>("pack", 2 * x.rows() * width), [&](Span rows) {
    // Unused lanes are multiplied too, and must not hold slow subnormal numbers.
    if (x.cols() < width) std::fill_n(&packed(rows.first, 0), rows.count * width, T(0));
    Elementwise<T>(kernels_of<T>())
        .copy(x.row_range(rows.first, rows.count),
              packed.block(rows.first, 0, rows.count, x.cols()));
  });
  return packed;
}

// Each panel reads A once, in tasks of equally many entries.
template <class T>
void SparseProduct<T>::multiply(bool conjugate, ConstView<T> x, View<T> y) {
  touch_pages(y);
  for (Index first = 0; first < x.cols(); first += widest_panel<T>()) {
    const Index count = std::min(widest_panel<T>(), x.cols() - first);
    const ConstView<T> panel = pack(x.col_range(first, count), 0);
    const Index width = panel.cols();
    a_.for_rows(gathering("sparse product", a_, width, 1), [&](Span mine) {
      const Scratch<T> memory(parts<T> * gathered_rows * width);
      T* const sums = memory.data();
      for (Index top = mine.first; top < mine.end(); top += gathered_rows) {
        const Span rows{top, std::min(gathered_rows, mine.end() - top)};
        // The real and imaginary parts of A each multiply X as a real matrix.
        for (Index part = 0; part < parts<T>; ++part)
          gather(a_, rows, part, panel, a_.cols, sums + part * gathered_rows * width,
                 Gathering::product);
        if constexpr (is_complex<T>) {
          const T unit(0, conjugate ? -1 : 1);
          for (Index k = 0; k < rows.count * width; ++k)
            sums[k] += unit * sums[gathered_rows * width + k];
        }
        Elementwise<T>(kernels_of<T>())
            .copy(ConstView<T>(sums, rows.count, count, width, Order::row_major),
                  y.block(top, first, rows.count, count));
      }
    });
  }
}

// Each row of A is gathered and then scattered, so A is read once, and no vector of the length of a
// column is touched. That has a task for each part of the sum. A team that is too large for those
// gathers twice instead, the second time from the parts' transposes, which adds the same terms in
// the same order.
template <class T>
void SparseProduct<T>::multiply_twice(ConstView<T> x, View<T> y) {
  const Index count = std::max<Index>(summed_parts(a_.stored(), least_scattered * a_.cols), 2);
  for (Index first = 0; first < x.cols(); first += widest_panel<T>()) {
    const Index cols = std::min(widest_panel<T>(), x.cols() - first);
    const Index width = packed_width<T>(cols);
    const Index size = a_.cols * width;
    const Work both = gathering("sparse power step", a_, width, 2);
    const bool scatters = fills_team(count, both);
    const ConstView<T> panel =
        pack(x.col_range(first, cols), count * a_.cols + (scatters ? 0 : a_.rows()));
    T* const sums = buffer_.data() + size;
    if (scatters) {
      parallel_for(count, both, [&](Index k) {
        std::fill_n(sums + k * size, size, T(0));
        gather(a_, a_.share_of_rows(count, k), 0, panel, 2 * a_.cols, sums + k * size,
               Gathering::scatter);
      });
    } else {
      for (Index k = std::ssize(transposed_parts_); k < count; ++k)
        transposed_parts_.push_back(a_.transposed(a_.share_of_rows(count, k)));
      const View<T> z(sums + count * size, a_.rows(), width, Order::row_major);
      const Work half = gathering("sparse product", a_, width, 1);
      a_.for_rows(half, [&](Span rows) {
        gather(a_, rows, 0, panel, a_.cols, z.data() + rows.first * width, Gathering::product);
      });
      const Index ranges = ceil_div(task_count(half), count);
      parallel_for(count * ranges, half, [&](Index task) {
        const Compressed<T>& part = transposed_parts_[task / ranges];
        const Span rows = part.share_of_rows(ranges, task % ranges);
        gather<T>(part, rows, 0, z, a_.rows() / count,
                  sums + task / ranges * size + rows.first * width, Gathering::in_order);
      });
    }
    PartialSums<T>::add({sums, a_.cols, cols, width, Order::row_major}, size, count, 0,
                        y.col_range(first, cols));
  }
}

LOWSPAN_INSTANTIATE(SparseProduct);

}  // namespace lowspan::detail
