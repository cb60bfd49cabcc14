#pragma once

#include <span>

#include "range/residual.hpp"

namespace lowspan::detail {

/// The form that works on A's short side alone, which makes the range finder block Lanczos on A·Aᴴ.
///
/// The next sample is Y = A·(Aᴴ·Qᵢ). After the reflectors, its top rows are Qᴴ·A·Aᴴ·Qᵢ, a block
/// column of B·Bᴴ, and its lower rows are the block below that. So neither B nor its Gram matrix is
/// formed. Ω lies on the short side too, and the first sample is A·Aᴴ·Ω.
template <class T>
class ShortSide final : public Residual<T> {
 public:
  ShortSide(Source<T>& a, Reflectors<T>& h, const Plan& plan);

  Index sample(ConstView<T> omega, View<T> y) override;
  bool presample(View<T> y) override;
  void deflate(Block block, bool last) override;
  void start_row_squares(Queue<T>& queue, Block block, double* host) override;
  void complete_row_squares(const Axis& cols, Block block, std::span<double> squares) override;
  Operand<T> rows(Block block) const override {
    return adjoint(bh_.columns(block.first, block.count));
  }
  Measurement measure(const ErrorLedger& ledger) override;

  /// Whether `rows` has all of B.
  bool has_rows() const { return keeps_b_; }
  /// B·Bᴴ on the host, valid on and below the diagonal.
  ConstView<Wide<T>> projection() const { return projection_.block(0, 0, h_.count(), h_.count()); }
  /// The part of A·Aᴴ·Qᵢ outside the basis, for the newest block i, in the reflected coordinates.
  ConstView<T> remainder() const;
  /// Qᴴ·Y as far as the block that spans Y, for the first sample Y or that after the last restart.
  ConstView<T> start() const { return start_; }

  /// Replaces the basis by orthonormal Ritz vectors U with these Ritz values, and keeps the next
  /// sample: the thick restart of Wu and Simon (2000).
  void restart(View<T> u, std::span<const double> values);

 private:
  void power_step(ConstView<T> x, View<T> z, View<T> y);

  Source<T>& a_;
  Reflectors<T>& h_;
  Plan plan_;
  bool keeps_b_;
  Matrix<T> q_;
  Matrix<T> ahead_;
  ColumnStore<T> bh_;
  Matrix<Wide<T>> projection_;
  /// The newest block column of the projection, on its way to the host.
  Matrix<T> column_;
  /// The basis vectors that A·Aᴴ couples to the next block.
  Block coupled_;
  Index restarted_at_ = 0;
  Matrix<T> start_;
  Index newest_width_ = 0;
  /// A times the probes, after `probed_rank_` reflectors.
  Matrix<T> probed_;
  Index probed_rank_ = 0;
};

}  // namespace lowspan::detail
