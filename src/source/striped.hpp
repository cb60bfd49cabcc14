#pragma once

#include <functional>

#include "source/magnitude.hpp"

namespace lowspan::detail {

/// A matrix whose entries are fetched or computed a tile at a time, in each pass.
template <class T>
class StripedSource : public Source<T> {
 public:
  using Fill = std::function<void(Index row, Index col, View<T> out)>;

  StripedSource(Queue<T>& queue, const Axis& rows, Index cols, Order order, Storage storage,
                Fill fill);
  /// Checks the entries and finds the magnitude, in a pass unless their `squares` are known. `fill`
  /// gives `prior_scale`·A.
  void measure(double prior_scale = 1, std::optional<double> squares = {});
  /// Calls `visit` for each tile as `fill` gives it, times `scale`, in the order of storage.
  void sweep(double scale, const Fill& visit);

  void multiply(ConstView<T> x, View<T> y) override;
  void multiply_adjoint(ConstView<T> x, View<T> y) override;
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override;
  bool fuses_power_step(bool flipped, Index width) const override;
  void copy_block(Index row, Index col, View<T> out) override;
  Order order() const override { return order_; }
  Storage storage() const override { return storage_; }
  bool has_changed() override { return check_.has_changed(); }

 protected:
  /// What `measure` has chosen to multiply the entries from `fill` by.
  double fill_scale() const { return scale_; }

 private:
  /// Whether each tile has all rows of op(A).
  bool spans(bool flipped) const {
    return flipped ? buffer_.cols() == this->cols() : buffer_.rows() == this->rows();
  }

  Order order_;
  Storage storage_;
  Fill fill_;
  Matrix<T> buffer_;
  NormCheck<T> check_;
  double scale_ = 1;
};

}  // namespace lowspan::detail
