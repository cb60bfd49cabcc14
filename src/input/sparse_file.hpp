#pragma once

#include <memory>
#include <vector>

#include "backend/compressed.hpp"
#include "lowspan/input.hpp"
#include "source/source.hpp"

namespace lowspan::detail {

/// A sparse matrix that is read in stripes of whole lines.
template <class T>
class SparseFile {
 public:
  SparseFile(SparseReader<T> reader);

  Index stripes() const { return std::ssize(bounds_) - 1; }
  Index first_line(Index stripe) const { return bounds_[stripe]; }
  /// The stripe's lines as rows, checked. They are valid until the next call.
  Compressed<T> read(Index stripe);

  /// The source of map(A), checked and measured in a pass. `map.in_rows` refers to the lines.
  static std::shared_ptr<Source<T>> open(const std::shared_ptr<SparseFile>& file, Queue<T>& queue,
                                         const Axis& rows, const Affine& map);

 private:
  SparseReader<T> reader_;
  std::vector<Index> bounds_{0};
  Matrix<std::int32_t> indices_;
  Matrix<T> values_;
};

/// Reads a matrix that is in memory.
template <class T>
SparseReader<T> reader_of(const SparseView<T>& a);

}  // namespace lowspan::detail
