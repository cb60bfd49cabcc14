#pragma once

// Sums over each feature of a matrix, in double precision.

#include <span>
#include <vector>

#include "backend/compressed.hpp"
#include "core/entries.hpp"

namespace lowspan::detail {

/// For each feature, the sums of (x − shift)·factor and of its square, and its largest magnitude,
/// which is NaN if any is. The two parts of a complex feature count as two features.
class Tally {
 public:
  explicit Tally(Index reals) : size_(reals), table_(fields * reals) {}

  double sum(Index k) const { return at(sums, k); }
  double squares(Index k) const { return at(squared, k); }
  double largest(Index k) const { return at(maxima, k); }
  /// Of a sparse matrix: how many of the feature's entries are stored.
  double stored(Index k) const { return at(counts, k); }

  /// Adds a block whose columns are the features from `first` on.
  template <class T>
  void add(const Entries& block, Index first);
  /// Adds the stored entries of a matrix whose rows or columns are the features from `first` on.
  template <class T>
  void add(const Compressed<T>& a, const Affine& map, Index first);
  /// Adds the entries that a sparse matrix with this many in each feature does not store.
  void add_zeros(const Affine& map, Index samples);

 private:
  /// Each sum is followed by what rounding has taken from it (Kahan).
  enum Field : Index { sums, sums_lost, squared, squared_lost, maxima, counts, fields };

  double at(Field field, Index k) const { return table_[field * size_ + k]; }
  double& at(Field field, Index k) { return table_[field * size_ + k]; }
  void add_to(Index k, double sum, double squares, double largest, double stored);
  /// Adds a sum of `pieces` parts over `reals` features from `first` on. `fill(tally, place, piece,
  /// range)` adds range number `range` of a part's features to a tally that has them from `place`
  /// on.
  template <class Fill>
  void add_pieces(Index pieces, Index ranges, Index first, Index reals, const Work& work,
                  const Fill& fill);

  Index size_;
  std::vector<double> table_;
};

}  // namespace lowspan::detail
