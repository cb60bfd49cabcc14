#pragma once

// A matrix B that stands for W^½·S in the common driver. Its columns are the coordinates of the
// snapshots S in a basis that is orthonormal in W, so Bᴴ·B = Sᴴ·W·S, and B has the singular values
// and the right vectors that POD asks for.

#include <span>

#include "decompose/inner_product.hpp"
#include "lowspan/options.hpp"

namespace lowspan::detail {

template <class W>
struct Coordinates {
  /// Its scale is that of the snapshots' source times the root of the inner product's.
  std::shared_ptr<Source<W>> source;
  /// The memory of a dense source.
  Matrix<W> entries;
  /// Of the snapshots.
  WeightedSquares squares;
  /// A squared value or error of B may be off by a small share of itself, by `noise`, and by
  /// `remainder` times the diagonal sum of what it is the square of.
  double noise = 0;
  double remainder = 0;
  /// The squared norm of the part of the snapshots that B leaves out.
  double outside = 0;

  double most_noise() const { return noise + remainder * squares.diagonal; }
};

/// B = F·S for a root F of the weights, which are factored for that. It is formed only if S is
/// dense.
template <class W>
Coordinates<W> coordinates_by_root(Source<W>& s, InnerProduct<W>& inner,
                                   const std::function<void()>& heartbeat);

/// The noise that will do, given the snapshots' norm and rough figures for the squared values that
/// have been resolved, in decreasing order.
using NoiseGoal = std::function<double(double norm, std::span<const double> squares)>;

/// Given the squared values that have been found and the snapshots' norm, how many are needed.
using ValuesNeeded = std::function<Index(double norm, std::span<const double> squares)>;

/// B for the projection of S on its leading right vectors alone, which the common driver finds from
/// products with Sᴴ·W·S. `options` are for that search, and their rank grows as needed. There is
/// nothing if that would take more than `most_products`, or has more noise than will do.
template <class W>
std::optional<Coordinates<W>> coordinates_by_search(Source<W>& s, const InnerProduct<W>& inner,
                                                    const NoiseGoal& goal,
                                                    const ValuesNeeded& needed, Options options,
                                                    double most_products);

/// B in a basis of the snapshots themselves, which takes only products with the weights. Zeros fill
/// it up to `least_rows`.
template <class W>
Coordinates<W> coordinates_by_gram(Source<W>& s, const InnerProduct<W>& inner,
                                   const NoiseGoal& goal, Index least_rows,
                                   const std::function<void()>& heartbeat);

}  // namespace lowspan::detail
