#pragma once

#include <array>
#include <functional>
#include <vector>

#include "lowspan/input.hpp"
#include "source/sparse.hpp"

namespace lowspan::detail {

/// A sparse matrix that is read in stripes of whole lines, each while the one before is in use.
template <class T>
class SparseFile final : public Source<T> {
 public:
  /// Gets a checked stripe, as a source of unknown norm with whole axes, and the lines that it has.
  using Visit = std::function<void(SparseSource<T>& stripe, Span lines)>;

  /// `queue` is on the host. Products need `measure` first.
  SparseFile(Queue<T>& queue, const Axis& rows, SparseReader<T> reader);

  /// Makes this the source of map(A), checked and measured in a pass. `map.in_rows` refers to the
  /// lines.
  void measure(const Affine& map);
  /// Visits the stripes that meet these lines. `visit` passes over `entry_bytes` for each entry.
  void sweep(const Visit& visit, Span lines = {0, INT64_MAX},
             Index entry_bytes = sizeof(T) + sizeof(std::int32_t));

  void apply(bool flipped, ConstView<T> x, View<T> y) override;
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override;
  bool fuses_power_step(bool flipped, Index /*width*/) const override {
    return this->all_fuse(flipped, flipped == by_rows());
  }
  void copy_block(Index row, Index col, View<T> out) override;
  std::optional<double> residual_squares(Operand<T> left, Operand<T> right) override;

 private:
  struct Buffer {
    Matrix<std::int32_t> indices;
    Matrix<T> values;
    Index stripe = -1;
  };

  bool by_rows() const { return this->order() == Order::row_major; }
  Span lines_of(Index k) const { return {bounds_[k], bounds_[k + 1] - bounds_[k]}; }
  /// These bring stripe k into its buffer and then into `stripe_`, unless it is already there.
  void read(Index k);
  void prepare(Index k);
  /// Y ← the sum over the stripes of what `find` writes, taken in double precision.
  void sum(View<T> y, const std::function<void(Source<T>&, Span, View<T>)>& find);

  SparseReader<T> reader_;
  /// The line at which each stripe starts, and where the last ends.
  std::vector<Index> bounds_{0};
  Affine map_;
  /// What `measure` has chosen to multiply the entries by.
  double scale_ = 1;
  std::array<Buffer, 2> buffers_;
  std::optional<SparseSource<T>> stripe_;
  Index prepared_ = -1;
};

/// Reads a matrix that is in memory.
template <class T>
SparseReader<T> reader_of(const SparseView<T>& a);

}  // namespace lowspan::detail
