#pragma once

// A matrix B that stands for W^½·S in the common driver. Its columns are the coordinates of the
// snapshots S in a basis that is orthonormal in W, so Bᴴ·B = Sᴴ·W·S, and B has the singular values
// and the right vectors that POD asks for.

#include <span>

#include "decompose/inner_product.hpp"

namespace lowspan::detail {

template <class W>
struct Coordinates {
  /// Its scale is that of the snapshots' source times the root of the inner product's.
  std::shared_ptr<Source<W>> source;
  /// The memory of a dense source.
  Matrix<W> entries;
  /// Of the snapshots.
  WeightedSquares squares;
  /// How far a squared value or error of B may be from the true one, beyond a small share of
  /// itself.
  double noise = 0;
};

/// B = F·S for a root F of the weights, which are factored for that. It is formed only if S is
/// dense.
template <class W>
Coordinates<W> coordinates_by_root(Source<W>& s, InnerProduct<W>& inner,
                                   const std::function<void()>& heartbeat);

/// The noise that will do, given the snapshots' norm and rough figures for the squared values that
/// have been resolved, in decreasing order.
using NoiseGoal = std::function<double(double norm, std::span<const double> squares)>;

/// B in a basis of the snapshots themselves, which takes only products with the weights. Zeros fill
/// it up to `least_rows`.
template <class W>
Coordinates<W> coordinates_by_gram(Source<W>& s, const InnerProduct<W>& inner,
                                   const NoiseGoal& goal, Index least_rows,
                                   const std::function<void()>& heartbeat);

}  // namespace lowspan::detail
