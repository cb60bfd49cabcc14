#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "backend/team.hpp"
#include "core/affine.hpp"
#include "core/memory.hpp"
#include "lowspan/sparse.hpp"

namespace lowspan::detail {

/// A constant array that is either borrowed or shared among its copies.
template <class E>
class SharedArray : public std::span<const E> {
 public:
  SharedArray() = default;
  explicit SharedArray(std::span<const E> borrowed) : std::span<const E>(borrowed) {}
  SharedArray(std::vector<E> entries)
      : SharedArray(std::make_shared<const std::vector<E>>(std::move(entries))) {}
  SharedArray(const Matrix<E>& column)
      : std::span<const E>(column.data(), column.rows()), owner_(column.owner()) {}

  SharedArray owning() const {
    if (owner_) return *this;
    const Matrix<E> copy = host_matrix<E>(std::ssize(*this), 1);
    parallel_spans(copy.rows(), 64, traffic<E>("copy", 2 * copy.rows()), [&](Span span) {
      std::copy_n(this->data() + span.first, span.count, copy.data() + span.first);
    });
    return copy;
  }

 private:
  explicit SharedArray(const std::shared_ptr<const std::vector<E>>& owned)
      : std::span<const E>(*owned), owner_(owned) {}

  std::shared_ptr<const void> owner_;
};

/// A sparse matrix in compressed rows on the host, without duplicates. Copies share the arrays.
template <class T>
class Compressed {
 public:
  Index cols = 0;
  SharedArray<Index> starts{};
  SharedArray<std::int32_t> indices{};
  SharedArray<T> values{};

  /// The lines of `a` as rows, so the transpose if it is CSC. It borrows the values and 32-bit
  /// indices unless there are duplicates to add. Throws if it is malformed, and then counts lines
  /// from `first_line`.
  static Compressed from_lines(const SparseView<T>& a, Index first_line = 0);

  Index rows() const { return std::ssize(starts) - 1; }
  Index stored() const { return std::ssize(values); }
  /// The transpose, with sorted indices.
  Compressed transposed() const { return transposed({0, rows()}); }
  /// The same with only the entries of these rows.
  Compressed transposed(Span within) const;
  /// The same pattern with the values times `scale`, in the precision of U.
  template <class U>
  Compressed<U> converted_to(double scale) const;
  /// The map of every entry, stored or not, which fills each feature that has a shift.
  Compressed mapped(const Affine& map) const;

  /// Part `index` of `count` ranges of rows that have nearly equally many entries.
  Span share_of_rows(Index count, Index index, Span within) const;
  Span share_of_rows(Index count, Index index) const {
    return share_of_rows(count, index, {0, rows()});
  }
  /// Calls `task(rows)` for such ranges, in parallel.
  template <class Function>
  void for_rows(const Work& work, const Function& task) const {
    const Index count = task_count(work);
    parallel_for(count, work, [&](Index k) { task(share_of_rows(count, k)); });
  }

  /// Writes the entries that lie in the block at (row, col).
  void scatter(Index row, Index col, View<T> out) const;
};

}  // namespace lowspan::detail
