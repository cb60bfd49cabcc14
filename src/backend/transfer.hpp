#pragma once

// Whole matrices between ordinary host memory and a device, through a small pinned buffer.

#include <algorithm>

#include "backend/host.hpp"

namespace lowspan::detail {

/// Calls `move(row, col, buffer)` for tiles that cover a column-major matrix.
template <class T, class Move>
void by_pinned_tiles(Queue<T>& queue, Index rows, Index cols, const Move& move) {
  constexpr Index entries = 1 << 22;
  const Index height = std::clamp<Index>(rows, 1, entries);
  const Matrix<T> buffer = queue.staging(height, std::clamp<Index>(cols, 1, entries / height));
  for (Index col = 0; col < cols; col += buffer.cols()) {
    for (Index row = 0; row < rows; row += height) {
      move(row, col,
           buffer.block(0, 0, std::min(height, rows - row), std::min(buffer.cols(), cols - col)));
    }
  }
}

template <class T>
Matrix<T> transposed(const Matrix<T>& a) {
  return {a.transposed(), a.owner()};
}

/// A device copy, in the order nearest to that of `a`, which may have any strides and encoding.
template <class T>
Matrix<T> upload_entries(Queue<T>& queue, Entries a) {
  const bool by_rows = a.order() == Order::row_major;
  if (by_rows) a = a.transposed();
  const Matrix<T> copy = queue.matrix(a.rows(), a.cols());
  by_pinned_tiles(queue, a.rows(), a.cols(), [&](Index row, Index col, View<T> tile) {
    Host<T>::decode(a, row, col, tile);
    queue.upload(tile, copy.block(row, col, tile.rows(), tile.cols()));
    queue.synchronize();
  });
  return by_rows ? transposed(copy) : copy;
}

template <class T>
Matrix<T> download_matrix(Queue<T>& queue, ConstView<T> a) {
  const bool by_rows = !is_column_major(a);
  if (by_rows) a = a.transposed();
  const Matrix<T> copy = host_matrix<T>(a.rows(), a.cols());
  Queue<T>& host = host_queue<T>();
  by_pinned_tiles(queue, a.rows(), a.cols(), [&](Index row, Index col, View<T> tile) {
    queue.download(a.block(row, col, tile.rows(), tile.cols()), tile);
    queue.synchronize();
    host.copy(tile, copy.block(row, col, tile.rows(), tile.cols()), 1);
  });
  return by_rows ? transposed(copy) : copy;
}

}  // namespace lowspan::detail
