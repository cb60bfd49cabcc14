#pragma once

#include <vector>

#include "backend/compressed.hpp"

namespace lowspan::detail {

/// Products of a sparse matrix with dense panels. It keeps its buffers from one to the next.
template <class T>
class SparseProduct {
 public:
  explicit SparseProduct(Compressed<T> a) : a_(std::move(a)) {}

  const Compressed<T>& matrix() const { return a_; }

  /// Y ← A·X, with A conjugated if asked.
  void multiply(bool conjugate, ConstView<T> x, View<T> y);

  /// Whether `multiply_twice` is possible.
  bool fuses() const { return !is_complex<T> && a_.stored() > 0; }
  /// Y ← Aᵀ·A·X.
  void multiply_twice(ConstView<T> x, View<T> y);

 private:
  /// Packs X by rows, so that each entry of A meets whole vectors, and leaves room for `spare` more
  /// rows after it.
  ConstView<T> pack(ConstView<T> x, Index spare);

  Compressed<T> a_;
  Matrix<T> buffer_;
  /// For large teams: the transposes of the ranges of rows that give the parts of Aᵀ·A·X.
  std::vector<Compressed<T>> transposed_parts_;
};

}  // namespace lowspan::detail
