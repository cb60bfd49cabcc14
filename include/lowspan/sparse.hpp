#pragma once

#include <concepts>

#include "lowspan/matrix.hpp"

namespace lowspan {

template <Scalar T>
class SparseView;

namespace detail {

/// A SparseView's entries as the library reads them.
template <Scalar T>
struct SparseArrays {
  const void* starts;
  const void* indices;
  int index_bytes;
  const T* values;
};

template <Scalar T>
SparseArrays<T> arrays_of(const SparseView<T>& a) {
  return {a.starts_, a.indices_, a.index_bytes_, a.values_};
}

}  // namespace detail

/// A borrowed sparse matrix: CSR in row-major order, CSC in column-major order. Indices count from
/// 0 and may be unsorted; duplicates are added.
template <Scalar T>
class SparseView {
 public:
  /// `starts` has an entry for each row (or column) and one more. `indices` and `values` have
  /// `stored`.
  template <std::signed_integral I>
    requires(sizeof(I) == 4 || sizeof(I) == 8)
  SparseView(Index rows, Index cols, Order order, Index stored, const I* starts, const I* indices,
             const T* values)
      : rows_(rows),
        cols_(cols),
        order_(order),
        stored_(stored),
        starts_(starts),
        indices_(indices),
        values_(values),
        index_bytes_(sizeof(I)),
        read_([](const void* array, Index i) -> Index { return static_cast<const I*>(array)[i]; }) {
  }

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  Order order() const { return order_; }
  Index stored() const { return stored_; }
  Index start(Index line) const { return read_(starts_, line); }
  Index index(Index entry) const { return read_(indices_, entry); }
  T value(Index entry) const { return values_[entry]; }

 private:
  friend detail::SparseArrays<T> detail::arrays_of<T>(const SparseView&);

  Index rows_;
  Index cols_;
  Order order_;
  Index stored_;
  const void* starts_;
  const void* indices_;
  const T* values_;
  int index_bytes_;
  Index (*read_)(const void*, Index);
};

}  // namespace lowspan
