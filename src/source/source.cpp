#include "source/source.hpp"

#include <algorithm>

namespace lowspan::detail {

template <class T>
void Source<T>::copy_block(Index row, Index col, View<T> out) {
  const Index step = std::min<Index>(64, out.cols());
  const Matrix<T> identity = queue_.matrix(cols(), step);
  const Matrix<T> columns = queue_.matrix(rows(), step);
  for (Index first = 0; first < out.cols(); first += step) {
    const Index count = std::min(step, out.cols() - first);
    cols_.identity(queue_, col + first, identity);
    multiply(identity.col_range(0, count), columns.col_range(0, count));
    queue_.copy(columns.block(row, 0, out.rows(), count), out.col_range(first, count), 1);
  }
}

template <class T>
Matrix<T> Source<T>::take() {
  Matrix<T> copy = queue_.matrix(rows(), cols(), order());
  copy_block(0, 0, copy);
  return copy;
}

LOWSPAN_INSTANTIATE(Source);

}  // namespace lowspan::detail
