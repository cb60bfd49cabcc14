#pragma once

#include "dense/column_store.hpp"
#include "dense/panel_qr.hpp"

namespace lowspan::detail {

/// Consecutive reflectors, which are also consecutive columns of Q and rows of B.
struct Block {
  Index first = 0;
  Index count = 0;

  Index end() const { return first + count; }
  bool operator==(const Block&) const = default;
};

/// Reflectors are grouped up to this count where each sample has to pass through all of them.
inline Index group_size(Index block_size, Index full_rank) {
  return round_up(std::clamp<Index>(full_rank, 1, 96), block_size);
}

/// The product H = H₀·H₁·… of Householder reflectors, whose leading columns are the basis Q.
///
/// V and T have geqrt's layout, with a block size of `group`. Panels are merged into their group's
/// T, so that narrow panels are still applied with wide products. No panel may span two groups.
template <class T>
class Reflectors {
 public:
  /// A queue, with the scratch memory to apply reflectors on it.
  struct Lane {
    Queue<T>& queue;
    ColumnStore<T> inner;
    ColumnStore<T> weighted;
  };

  /// `width` is that of the panels; `expected` and `limit` are counts of reflectors.
  Reflectors(Queue<T>& queue, const Axis& rows, Index width, Index group, Index expected,
             Index limit);

  const Axis& axis() const { return rows_; }
  Index count() const { return count_; }

  /// Appends the reflectors of a panel that starts at row `count()`.
  Block append(const Panel<T>& panel);
  /// Forgets all but the first `count`.
  void truncate(Index count) { count_ = count; }

  /// For a block within one group: H = I − V·T·Vᴴ on the rows from `block.first` on.
  ConstView<T> v(Block block) const;
  ConstView<T> t(Block block) const;

  /// X ← H·X and X ← Hᴴ·X, where H is the product of the block's reflectors.
  void apply(Block block, View<T> x);
  void apply_adjoint(Block block, View<T> x) { apply_adjoint(block, x, main_); }
  void apply_adjoint(Block block, View<T> x, Lane& lane);
  Lane make_lane(Queue<T>& queue, Index width) const {
    return {queue, {queue, group_, width, width}, {queue, group_, width, width}};
  }

  /// Q ← the given columns of the product of the reflectors from `since` on.
  void form(Block columns, View<T> q, Index since = 0);

  /// Copies of V and T for the first `count` reflectors. `width` must divide the group size.
  Matrix<T> export_v(Index count) const;
  Matrix<T> export_t(Index count, Index width) const;

 private:
  /// The part of `block` in the group of reflector `member`.
  Block part_around(Index member, Block block) const;
  /// X ← X − V·op(T)·W on the rows from `part.first` on, where W is Vᴴ·X unless given.
  void reflect(Lane& lane, Block part, Operand<T> t, View<T> x, const Operand<T>* w = nullptr);

  Queue<T>& queue_;
  Axis rows_;
  Index group_;
  Index count_ = 0;
  ColumnStore<T> v_;
  ColumnStore<T> t_;
  Lane main_;
};

}  // namespace lowspan::detail
