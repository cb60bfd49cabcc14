#pragma once

#include "lowspan/report.hpp"
#include "range/range_finder.hpp"

namespace lowspan::detail {

/// A tolerance in the spectral norm. The basis suggests a rank, and a certificate then bounds the
/// residual of the factors themselves; each refusal lowers the aim for the next suggestion.
template <class T>
class SpectralTarget {
 public:
  SpectralTarget(RangeFinder<T>& finder, const Options& options);

  /// Takes in a lower bound on ‖A‖₂, which is what `rtol` is relative to.
  void note_norm(double norm) { norm_ = std::max(norm_, norm); }
  /// A suggested rank should leave no known singular value above this.
  double aim() const;
  /// Whether the rows of the newest block are all below the aim.
  bool newest_block_is_small();

  /// Bounds ‖A − L·R‖₂. Fills in `report` and returns true, unless the bound misses the tolerance
  /// and `last_chance` is false and a higher rank could still meet it.
  bool conclude(Operand<T> left, Operand<T> right, bool last_chance, Report& report);

 private:
  std::optional<double> tolerance() const;
  double floor() const;
  double certify(Operand<T> left, Operand<T> right, double limit, bool may_give_up);

  RangeFinder<T>& finder_;
  Options options_;
  double norm_ = 0;
  int attempts_ = 0;
};

/// Grows the basis until a leading part of it meets the options in the spectral norm.
template <class T>
Report reach_spectral(RangeFinder<T>& finder, const Options& options, Index min_rank);

}  // namespace lowspan::detail
