#pragma once

#include "range/error_ledger.hpp"

namespace lowspan::detail {

/// Compares the cost of a larger basis with that of decomposing all of an m × n matrix, m ≤ n.
/// Costs are in flops of a matrix product.
struct Route {
  double m = 0;
  double n = 0;
  /// The entries that a product with A reads.
  double entries = 0;
  bool sparse = false;
  /// Whether the whole matrix needs a QR factorization, since its Gram matrix is too coarse.
  bool needs_qr = false;
  /// How much faster products are than on the host, where LAPACK runs.
  double speedup = 1;

  /// Whether the whole matrix takes so little time that an exact result is worth it.
  bool whole_is_quick() const;
  /// Whether a basis that has not settled should give way, though it may be nearly done: its B
  /// dwarfs A and the result, and has cost a good share of the whole.
  bool whole_saves_memory(Index size, Index rank) const;
  /// Whether the whole matrix is cheaper than taking a basis from `size` to `target` vectors.
  bool prefers_whole(Index size, Index target) const;
  /// The same while a run is short of a squared error of `limit`.
  bool prefers_whole(const ErrorLedger& ledger, Index newest_width, double limit) const;
};

}  // namespace lowspan::detail
