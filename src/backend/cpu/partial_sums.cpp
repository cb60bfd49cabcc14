#include "backend/cpu/partial_sums.hpp"

#include "backend/cpu/elementwise.hpp"

namespace lowspan::detail {

template <class T>
void PartialSums<T>::add(ConstView<T> first, Index stride, Index count, Real<T> beta, View<T> c) {
  if (first.col_stride() != 1) {
    first = first.transposed();
    c = c.transposed();
  }
  const RealKernels<Real<T>>& kernels = kernels_of<T>();
  const Index room = fitting<T>(tuning().l1_block);
  const Work work = traffic<T>("add partial sums", (count + 1) * c.rows() * c.cols());
  for_blocks(c.rows(), c.cols(), Order::row_major, work, [&](Span rows, Span cols) {
    const Scratch<T> sums(room);
    const auto add_run = [&](Index row, Index col, Index length, Index place) {
      kernels.add_parts(reinterpret_cast<const Real<T>*>(&first(row, col)), stride * parts<T>,
                        count, length * parts<T>, reinterpret_cast<Real<T>*>(sums.data() + place));
    };
    // Short rows are added as one run, with what lies between them.
    const bool is_flat =
        cols.count == c.cols() && first.row_stride() >= c.cols() && first.row_stride() <= room / 16;
    const Index ld = is_flat ? first.row_stride() : std::min(cols.count, room / 16);
    for (Index i = rows.first; i < rows.end(); i += room / ld) {
      const Index height = std::min(room / ld, rows.end() - i);
      for (Index j = cols.first; j < cols.end(); j += ld) {
        const Index width = std::min(ld, cols.end() - j);
        if (is_flat) add_run(i, j, (height - 1) * ld + width, 0);
        for (Index k = 0; k < height && !is_flat; ++k) add_run(i + k, j, width, k * ld);
        Elementwise<T>(kernels).add(1,
                                    ConstView<T>(sums.data(), height, width, ld, Order::row_major),
                                    beta, c.block(i, j, height, width));
      }
    }
  });
}

LOWSPAN_INSTANTIATE(PartialSums);

}  // namespace lowspan::detail
