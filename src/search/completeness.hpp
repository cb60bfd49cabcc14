#pragma once

// Whether A has a value that belongs in the result, and that a search has not found. Small
// residuals cannot tell, since they speak only of the values that were found. docs/accuracy.md
// gives the argument. Squares are relative to ‖A‖².

#include <vector>

#include "dense/reflectors.hpp"
#include "dense/resolvent.hpp"
#include "search/convergence.hpp"

namespace lowspan::detail {

/// How a Krylov basis has grown from its Gaussian start Ω, which has b columns.
///
/// An eigenvector x of A·Aᴴ with the value λ has the coordinates (λ − T)⁻¹·E·Yᴴ·x in a basis with
/// the projection T, the last block E and the remainder Y. The first block spans a sample of Ω, or
/// after a restart the remainder before it. So Ωᴴ·x = M(λ)·w for some ‖w‖ ≤ 1, where M(λ) is the
/// product of one b × b factor for each cycle between restarts, over λ to the `power`.
template <class W>
struct Recurrence {
  std::vector<Resolvent<W>> cycles{};
  /// 1 if the first sample is A·Aᴴ·Ω, and 1/2 if it is A·Ω.
  double power = 1;
  /// Ωᴴ·u for the Ritz vectors that have residuals.
  Matrix<W> weights{};
};

/// A recurrence's weights, from the overlaps of the Ritz vectors with its first sample.
template <class W>
Matrix<W> weights_from(ConstView<W> overlaps, const RitzPairs& ritz, double power);

/// A host matrix of this many rows, with X from row `first` on and zeros elsewhere.
template <class W>
Matrix<W> placed(ConstView<W> x, Index first, Index rows) {
  Queue<W>& host = host_queue<W>();
  Matrix<W> padded = host.matrix(rows, x.cols());
  host.set_diagonal(padded, 0);
  host.copy(x, padded.row_range(first, x.rows()), 1);
  return padded;
}

/// A matrix F with F·Fᴴ = Yᴴ·Y, which ends the last cycle of a recurrence.
template <class W>
Matrix<W> root_of(ConstView<W> gram);

/// The tests for a result with the leading `rank` Ritz pairs.
class Completeness {
 public:
  Completeness(const RitzPairs& ritz, const Target& target, Index rank);

  /// Whether A has no room for a missing value, by the size of what is outside the basis.
  bool is_certain() const { return suspects_.empty(); }
  /// Whether rounding hides values that would matter, so that only larger ones are looked for.
  bool is_blurred() const { return is_blurred_; }
  /// Ritz values that are too close to be told apart, and as many as a block has columns, so that
  /// the recurrence is blind to further copies of them.
  std::optional<Block> blind_spot(Index block_size) const;
  /// The block size that would find all copies of those that the result can hold.
  template <class W>
  Index width_for(Block copies, const Recurrence<W>& recurrence) const;
  /// Whether some of the Ritz vectors hold the weight of many more values than they are.
  template <class W>
  bool is_crowded(const Recurrence<W>& recurrence) const;
  /// At most 1 if a missing value would have implausibly little weight in the start.
  template <class W>
  double excess(const Recurrence<W>& recurrence) const;

 private:
  /// A place to look for a missing value, beside the Ritz value `next` or those around it.
  struct Suspect {
    double square;
    Index next;
  };

  double noise(double square, double units) const;
  double window(double square) const;
  bool has_room_above(double level) const;
  bool is_alone(Index j, Index block_size) const;
  template <class W>
  double excess_at(Suspect suspect, const Recurrence<W>& recurrence) const;

  const RitzPairs& ritz_;
  Index rank_;
  /// A missing value matters from `least_` on, which is `margin_` above the last one that counts.
  double margin_ = 0;
  double least_ = 0;
  bool is_blurred_ = false;
  /// Increasing. The first is `least_`, and the others are the Ritz values above it.
  std::vector<Suspect> suspects_;
};

}  // namespace lowspan::detail
