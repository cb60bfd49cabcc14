#pragma once

// For M = [S; new rows], B = Qᴴ·M and D = M − Q·B, Mᴴ·M = Bᴴ·B + Dᴴ·D. So S ← B keeps all that a
// PCA needs but Dᴴ·D, whose trace ‖D‖² bounds its effect. Himpe, Leibner and Rave's HAPOD (2018)
// rests on the same identity.

#include <vector>

#include "lowspan/pca.hpp"
#include "source/source.hpp"
#include "stream/budget.hpp"

namespace lowspan::detail {

/// The norm of rows that stand at `first_row` in their batch. Throws if an entry is not finite.
template <class W>
double checked_norm(ConstView<W> rows, Index first_row);

/// Stands for all rows so far, as a stack M of few rows or, where that is cheaper and accurate
/// enough, as Mᴴ·M. W is of double precision. Copies share matrices, and never write to them.
///
/// Of a `run`, only the progress callback is used.
template <class W>
struct Sketch {
  StreamTarget target{};
  Index cols = 0;
  Ledger ledger{};
  /// If the rows are centred: the mean of each column, and its norm about that.
  std::vector<W> mean{};
  std::vector<double> spreads{};
  /// The rows that the last truncation kept.
  Index kept = 0;
  std::vector<Matrix<W>> blocks{};
  /// Its lower triangle. It is empty unless it is used.
  Matrix<W> gram{};

  /// Takes rows that stand at `first_row` in their batch. Throws if an entry is not finite.
  void add(const Entries& rows, Index first_row);
  void add(const SparseView<W>& rows, const Options& run);
  void join(const Sketch& other);

  /// The rows of the stack.
  Index height() const;
  /// Shrinks the stack to few rows, or moves it to the Gram matrix.
  void reduce(const Options& run);
  /// The result in double precision, with a bound that allows for its rounding to the output type.
  PCA<W> result(const Options& run) const;

 private:
  /// Counts rows that have this norm about their own mean, and stacks the row that moves the mean.
  void count(Ledger part, const std::vector<W>& part_mean, const std::vector<double>& part_spreads);
  Options search_options(const Options& run) const;
  /// Qᴴ·A, for the smallest Q that the budget allows. The ledger gains what is lost.
  Matrix<W> truncated(Source<W>& a, bool is_stack, const Options& run);
  /// Moves the stack to the Gram matrix, unless that would cost too much accuracy.
  bool fold();
  /// The whole sketch as one matrix of rows.
  Matrix<W> stacked() const;
  /// The values and vectors that `options` ask of the sketch, with a sure bound on the residual.
  SVD<W> decomposed(const Options& options) const;
};

}  // namespace lowspan::detail
