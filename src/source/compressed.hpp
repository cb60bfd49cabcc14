#pragma once

#include <cstdint>
#include <vector>

#include "core/operand.hpp"
#include "lowspan/sparse.hpp"

namespace lowspan::detail {

/// A sparse matrix in compressed rows, on the host.
template <class T>
class Compressed {
 public:
  Index cols = 0;
  std::vector<Index> starts{0};
  std::vector<std::int32_t> indices{};
  std::vector<T> values{};

  /// The lines of `a` as rows, so the transpose if it is CSC. Throws if it is malformed.
  static Compressed from_lines(const SparseView<T>& a);

  Index rows() const { return std::ssize(starts) - 1; }
  /// The transpose, with sorted indices and its duplicates added.
  Compressed transposed() const;
  /// Whether each row is sorted and free of duplicates.
  bool is_canonical() const;
  /// Y ← A·X, with A conjugated if asked. `packed` is scratch that is kept between calls.
  void multiply(int threads, bool conjugate, ConstView<T> x, View<T> y, Matrix<T>& packed) const;
  /// Writes the entries that lie in the block at (row, col). Indices must be sorted.
  void scatter(Index row, Index col, View<T> out) const;
};

}  // namespace lowspan::detail
