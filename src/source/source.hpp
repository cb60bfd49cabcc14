#pragma once

#include "backend/queue.hpp"

namespace lowspan::detail {

/// The size of a source's entries.
struct Magnitude {
  /// A power of two. The source stands for scale·A, whose squares stay in range.
  double scale = 1;
  /// ‖scale·A‖ in the Frobenius norm.
  double norm = 0;
};

/// What A is, as far as the range finder needs to know. Work goes to the source's queue, and all
/// views are in that queue's memory.
template <class T>
class Source {
 public:
  Source(Queue<T>& queue, Index rows, Index cols, Magnitude magnitude = {})
      : queue_(queue), rows_(rows), cols_(cols), magnitude_(magnitude) {}
  Source(const Source&) = delete;
  Source& operator=(const Source&) = delete;
  virtual ~Source() = default;

  Queue<T>& queue() const { return queue_; }
  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  Magnitude magnitude() const { return magnitude_; }

  /// Y ← A·X and Y ← Aᴴ·X, for column-major X and Y.
  virtual void multiply(ConstView<T> x, View<T> y) = 0;
  virtual void multiply_adjoint(ConstView<T> x, View<T> y) = 0;

  /// Z ← op(A)ᴴ·X, then Y ← op(A)·Z, where op(A) is Aᴴ if `flipped`. `fuses_power_step` tells
  /// whether that takes one pass over A.
  virtual void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) {
    flipped ? multiply(x, z) : multiply_adjoint(x, z);
    flipped ? multiply_adjoint(z, y) : multiply(z, y);
  }
  virtual bool fuses_power_step(bool /*flipped*/, Index /*width*/) const { return false; }

  /// Copies the block of A at (row, col) that has the shape of `out`. The default takes products
  /// with columns of the identity.
  virtual void copy_block(Index row, Index col, View<T> out);
  /// The order in which blocks are cheapest to copy.
  virtual Order order() const { return Order::column_major; }

  /// Whether A is held as a dense matrix, so that a copy of it is affordable.
  virtual bool is_dense() const { return false; }
  /// A as a matrix that the caller may overwrite: its own memory if `spendable()`, which ends the
  /// source's use, and otherwise a copy.
  virtual Matrix<T> take();
  virtual bool spendable() const { return false; }

 protected:
  void set_magnitude(Magnitude magnitude) { magnitude_ = magnitude; }

 private:
  Queue<T>& queue_;
  Index rows_;
  Index cols_;
  Magnitude magnitude_;
};

}  // namespace lowspan::detail
