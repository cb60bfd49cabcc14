#pragma once

#include <algorithm>

#include "backend/queue.hpp"

namespace lowspan::detail {

/// A column-major matrix that grows to the right, by doubling, up to `limit` columns.
template <class T>
class ColumnStore {
 public:
  ColumnStore(Queue<T>& queue, Index rows, Index expected, Index limit)
      : queue_(queue), limit_(limit), matrix_(queue.matrix(rows, std::min(expected, limit))) {}

  Index rows() const { return matrix_.rows(); }
  View<T> columns(Index first, Index count) const { return matrix_.col_range(first, count); }

  /// Room for new columns after the first `first`, which keep their entries. Views go stale.
  View<T> place(Index first, Index count) {
    if (first + count > matrix_.cols()) {
      const Index capacity = std::max(first + count, std::min(2 * matrix_.cols(), limit_));
      const Matrix<T> grown = queue_.matrix(rows(), capacity);
      queue_.copy(columns(0, first), grown.col_range(0, first), 1);
      matrix_ = grown;
    }
    return columns(first, count);
  }

  void release() { matrix_ = queue_.matrix(rows(), 0); }

 private:
  Queue<T>& queue_;
  Index limit_;
  Matrix<T> matrix_;
};

}  // namespace lowspan::detail
