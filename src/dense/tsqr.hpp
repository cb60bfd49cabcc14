#pragma once

#include <vector>

#include "backend/reflections.hpp"

namespace lowspan::detail {

/// Y = Q·R for a narrow panel on the host. Leaves of rows are factored on their own, and then the
/// stack of their triangles in the same way, until one leaf is left (Demmel et al., 2012). The tree
/// depends on the shape alone.
template <class T>
class Tsqr {
 public:
  /// Whether such a panel is small enough to be a single leaf.
  static bool is_leaf(Index rows, Index width);

  /// Keeps Q and writes R. A Y that is wider than tall is its own R.
  void factor(ConstView<T> y, View<T> r);
  /// `out` ← the leading rows of Q·X: all, or no more than Y has columns.
  void multiply_q(ConstView<T> x, View<T> out) const;
  /// Of a single leaf.
  Reflections<T> reflectors() const { return leaf(levels_[0], 0); }

 private:
  struct Level {
    Index rows;
    Index leaves;
    /// Each leaf has `stride` entries for its reflectors.
    T* reflectors;
    Index stride;
    /// The leaves' triangles, and later their parts of the next level's Q·X.
    View<T> stack;
  };

  Reflections<T> leaf(const Level& level, Index index) const;
  Work work_on(const Level& level, Index leaves) const;

  Index width_ = 0;
  std::vector<Level> levels_;
  Matrix<T> memory_;
};

}  // namespace lowspan::detail
