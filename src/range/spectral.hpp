#pragma once

#include "lowspan/report.hpp"
#include "range/range_finder.hpp"

namespace lowspan::detail {

/// Checks a target in the spectral norm. The basis suggests a rank, and a certificate then bounds
/// the residual of the factors themselves; each refusal lowers the aim for the next suggestion.
template <class T>
class Certifier {
 public:
  /// `heartbeat` is called during long work, so that it can be interrupted.
  Certifier(Source<T>& a, const Target& target, std::uint64_t seed,
            std::function<void()> heartbeat);

  /// Takes in a lower bound on ‖A‖₂, which is what `rtol` is relative to.
  void note_norm(double norm) { norm_ = std::max(norm_, norm); }
  /// A suggested rank should leave no known singular value above this.
  double aim() const;

  /// Bounds ‖A − L·R‖₂, and reports on it. There is no report if the bound misses the tolerance and
  /// a higher rank could still meet it, unless this is the `last_chance`.
  std::optional<Report> conclude(Operand<T> left, Operand<T> right, bool last_chance,
                                 bool cancelled);

 private:
  double limit() const { return target_.limit(a_.magnitude().norm, norm_); }
  double floor() const;
  double certify(Operand<T> left, Operand<T> right, double limit, bool may_give_up);

  Source<T>& a_;
  Target target_;
  std::uint64_t seed_;
  std::function<void()> heartbeat_;
  double norm_ = 0;
  int attempts_ = 0;
};

/// Grows the basis until a leading part of it meets the target in the spectral norm.
template <class T>
Report reach_spectral(RangeFinder<T>& finder, const Target& target);

}  // namespace lowspan::detail
