#pragma once

#include <vector>

#include "backend/blocking.hpp"
#include "dense/scale_rows.hpp"
#include "source/encoded.hpp"
#include "source/wrapper.hpp"

namespace lowspan::detail {

/// Y ← op(diag(d)·A)·X, where `multiply(x, y)` is the same without d.
template <class T, class Multiply>
void apply_row_scaled(Queue<T>& queue, std::span<const double> d, bool flipped, ConstView<T> x,
                      View<T> y, const Multiply& multiply) {
  if (flipped) {
    const Matrix<T> scaled = copy_of(queue, x);
    scale_rows(queue, scaled, d);
    multiply(scaled, y);
  } else {
    multiply(x, y);
    scale_rows(queue, y, d);
  }
}

/// diag(d)·A for a source of callbacks.
template <class T>
class RowScaledSource final : public Wrapper<T> {
 public:
  RowScaledSource(const std::shared_ptr<Source<T>>& a, std::vector<double> d)
      : Wrapper<T>(a), d_(std::move(d)) {}

  void apply(bool flipped, ConstView<T> x, View<T> y) override {
    apply_row_scaled(this->queue(), d_, flipped, x, y, [&](ConstView<T> from, View<T> to) {
      this->inner().apply(flipped, from, to);
    });
  }

 private:
  std::vector<double> d_;
};

/// diag(d)·A for a dense A on the host, which `map` describes too. Its products scale the
/// panel, and so convert nothing. `measure` has to follow.
template <class T>
class RowScaledDense final : public EncodedSource<T> {
 public:
  RowScaledDense(Queue<T>& queue, const Axis& rows, ConstView<T> a, std::vector<double> d,
                 const Affine& map)
      : EncodedSource<T>(queue, rows, entries_of(a).mapped(map)), a_(a), d_(std::move(d)) {}

  /// ‖diag(d)·A‖² of this process's rows, from a pass over A, unless A's own squares may be out
  /// of range.
  std::optional<double> weigh() {
    // With this much between the two norms, the products with A stay within a source's margins.
    constexpr double largest_ratio = 0x1p20;
    if (std::ranges::any_of(d_, [](double factor) { return factor > 1; })) return std::nullopt;
    const std::vector<double> rows = column_squares<T>(this->queue(), a_.transposed());
    CompensatedSum sum;
    double unscaled = 0;
    for (Index i = 0; i < a_.rows(); ++i) {
      sum.add(rows[i] * d_[i] * d_[i]);
      unscaled += rows[i];
    }
    if (!std::isfinite(unscaled)) return std::nullopt;
    is_in_range_ = unscaled <= square(largest_ratio) * sum.value();
    return sum.value();
  }

  void apply(bool flipped, ConstView<T> x, View<T> y) override {
    if (!scales_panels()) return EncodedSource<T>::apply(flipped, x, y);
    apply_row_scaled(this->queue(), d_, flipped, x, y, [&](ConstView<T> from, View<T> to) {
      this->queue().multiply(1, flipped ? adjoint(a_) : Operand<T>(a_), from, 0, to);
    });
    this->complete(flipped, y);
  }

  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override {
    const Entries plain = entries_of(a_);
    if (!scales_panels() || !this->may_fuse(flipped) ||
        !Host<T>::fuses_power_step(plain, flipped, x.cols()))
      return EncodedSource<T>::power_step(flipped, x, z, y);
    if (flipped) {
      Host<T>::power_step(plain, true, x, z, y, d_);
    } else {
      const Matrix<T> scaled = copy_of(this->queue(), x);
      scale_rows(this->queue(), scaled, d_);
      Host<T>::power_step(plain, false, scaled, z, y);
      scale_rows(this->queue(), y, d_);
    }
    this->complete(flipped, y);
  }

 private:
  bool scales_panels() const { return is_in_range_ && this->fill_scale() == 1; }

  ConstView<T> a_;
  std::vector<double> d_;
  bool is_in_range_ = false;
};

}  // namespace lowspan::detail
