#include "input/partitioned.hpp"

#include <algorithm>

#include "passes/sweeps.hpp"

namespace lowspan::detail {

template <class T>
PartitionedSource<T>::PartitionedSource(Queue<T>& queue, const Axis& rows, Index cols,
                                        Layout layout, Load load, Magnitude magnitude)
    : Source<T>(queue, rows, cols, magnitude), layout_(std::move(layout)), load_(std::move(load)) {}

template <class T>
void PartitionedSource<T>::sweep(const Visit& visit, Index first, Index end) {
  const std::vector<Index>& bounds = layout_.bounds;
  Index k = std::ranges::upper_bound(bounds, first) - bounds.begin() - 1;
  for (; k + 1 < std::ssize(bounds) && bounds[k] < end; ++k) {
    if (held_ != k) {
      held_ = -1;
      part_.reset();
      part_ = load_(k);
      held_ = k;
    }
    visit(*part_, bounds[k], bounds[k + 1] - bounds[k]);
  }
}

template <class T>
void PartitionedSource<T>::sum(View<T> y,
                               const std::function<void(Source<T>&, Index, Index, View<T>)>& find) {
  const Matrix<T> term = host_matrix<T>(y.rows(), y.cols());
  const Index size = y.rows() * y.cols();
  std::vector<Wide<T>> total(size);
  sweep([&](Source<T>& part, Index first, Index count) {
    find(part, first, count, term);
    for (Index k = 0; k < size; ++k) total[k] += Wide<T>(term.data()[k]);
  });
  for (Index j = 0; j < y.cols(); ++j) {
    for (Index i = 0; i < y.rows(); ++i) y(i, j) = static_cast<T>(total[j * y.rows() + i]);
  }
}

template <class T>
void PartitionedSource<T>::product(bool flipped, ConstView<T> x, View<T> y) {
  const auto apply = [flipped](Source<T>& part, ConstView<T> from, View<T> to) {
    flipped ? part.multiply_adjoint(from, to) : part.multiply(from, to);
  };
  if (y.cols() == 0) return;
  if (flipped == by_rows()) {
    sum(y, [&](Source<T>& part, Index first, Index count, View<T> term) {
      apply(part, x.row_range(first, count), term);
    });
  } else {
    sweep([&](Source<T>& part, Index first, Index count) {
      apply(part, x, y.row_range(first, count));
    });
  }
  this->complete(flipped, y);
}

template <class T>
void PartitionedSource<T>::power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) {
  if (!this->may_fuse(flipped) || flipped != by_rows())
    return Source<T>::power_step(flipped, x, z, y);
  sum(y, [&](Source<T>& part, Index first, Index count, View<T> term) {
    part.power_step(flipped, x, z.cols() > 0 ? z.row_range(first, count) : z, term);
  });
  this->complete(flipped, y);
}

template <class T>
void PartitionedSource<T>::copy_block(Index row, Index col, View<T> out) {
  const Index begin = by_rows() ? row : col;
  const Index end = begin + (by_rows() ? out.rows() : out.cols());
  const auto copy = [&](Source<T>& part, Index first, Index count) {
    const Index from = std::max(begin, first);
    const Index lines = std::min(end, first + count) - from;
    by_rows() ? part.copy_block(from - first, col, out.row_range(from - begin, lines))
              : part.copy_block(row, from - first, out.col_range(from - begin, lines));
  };
  if (!out.empty()) sweep(copy, begin, end);
}

template <class T>
std::optional<double> PartitionedSource<T>::residual_squares(Operand<T> left, Operand<T> right) {
  CompensatedSum total;
  sweep([&](Source<T>& part, Index first, Index count) {
    total.add(by_rows() ? Sweeps<T>::residual_squares(part, left.row_range(first, count), right)
                        : Sweeps<T>::residual_squares(part, left, right.col_range(first, count)));
  });
  return this->sum_over_processes(total.value());
}

LOWSPAN_INSTANTIATE(PartitionedSource);

}  // namespace lowspan::detail
