#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "source/source.hpp"

namespace lowspan::detail {

/// A matrix on the host that is cut into ranges of rows or of columns, of which one is at hand at a
/// time.
template <class T>
class PartitionedSource final : public Source<T> {
 public:
  /// Gives a part, in the whole matrix's scale, with its own norm and unsharded axes. It is used
  /// until the next call.
  using Load = std::function<std::shared_ptr<Source<T>>(Index part)>;

  struct Layout {
    /// Parts are ranges of rows in row-major order.
    Order order = Order::row_major;
    /// Where each part starts, and where the last ends.
    std::vector<Index> bounds{};
    Storage storage = Storage::streamed_sparse;
    /// On all processes.
    double entries = 0;
  };

  PartitionedSource(Queue<T>& queue, const Axis& rows, Index cols, Layout layout, Load load,
                    Magnitude magnitude);

  void multiply(ConstView<T> x, View<T> y) override { product(false, x, y); }
  void multiply_adjoint(ConstView<T> x, View<T> y) override { product(true, x, y); }
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override;
  bool fuses_power_step(bool flipped, Index /*width*/) const override {
    return this->all_fuse(flipped, flipped == by_rows());
  }
  void copy_block(Index row, Index col, View<T> out) override;
  Order order() const override { return layout_.order; }
  Storage storage() const override { return layout_.storage; }
  double entries() const override { return layout_.entries; }
  std::optional<double> residual_squares(Operand<T> left, Operand<T> right) override;

 private:
  using Visit = std::function<void(Source<T>& part, Index first, Index count)>;

  bool by_rows() const { return layout_.order == Order::row_major; }
  void product(bool flipped, ConstView<T> x, View<T> y);
  /// Visits the parts that meet the lines from `first` to `end`.
  void sweep(const Visit& visit, Index first = 0, Index end = INT64_MAX);
  /// Y ← the sum over the parts of what `find` writes.
  void sum(View<T> y, const std::function<void(Source<T>&, Index, Index, View<T>)>& find);

  Layout layout_;
  Load load_;
  Index held_ = -1;
  std::shared_ptr<Source<T>> part_;
};

}  // namespace lowspan::detail
