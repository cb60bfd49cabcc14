#pragma once

#include "backend/cpu/current.hpp"
#include "backend/cpu/scratch.hpp"

namespace lowspan::detail {

/// The parts of a sum of matrices, which tasks fill one each, and which are then added in their
/// order and in double precision. A single part is the result itself.
template <class T>
class PartialSums {
 public:
  /// The most parts of this many entries that there is room for.
  static Index room(Index entries) {
    return fitting<T>(tuning().shared_bytes) / std::max<Index>(entries, 1);
  }

  /// For C ← β·C + the sum, with compact parts in this order.
  PartialSums(Index count, Real<T> beta, View<T> c, Order order)
      : count_(count),
        beta_(beta),
        c_(c),
        order_(order),
        memory_(count > 1 ? count * c.rows() * c.cols() : 0) {}

  Index count() const { return count_; }
  /// Part k has to become `beta()` times itself, plus its term.
  View<T> part(Index k) const {
    if (count_ == 1) return c_;
    return {memory_.data() + k * c_.rows() * c_.cols(), c_.rows(), c_.cols(), order_};
  }
  Real<T> beta() const { return count_ == 1 ? beta_ : 0; }

  void finish() const {
    if (count_ > 1) add(part(0), c_.rows() * c_.cols(), count_, beta_, c_);
  }

  /// C ← β·C plus `count` matrices like `first`, which start `stride` entries apart.
  static void add(ConstView<T> first, Index stride, Index count, Real<T> beta, View<T> c);

 private:
  Index count_;
  Real<T> beta_;
  View<T> c_;
  Order order_;
  Scratch<T> memory_;
};

}  // namespace lowspan::detail
