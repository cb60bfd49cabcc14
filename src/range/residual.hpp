#pragma once

#include <memory>
#include <optional>

#include "dense/reflectors.hpp"
#include "range/error_ledger.hpp"
#include "range/plan.hpp"
#include "source/source.hpp"

namespace lowspan::detail {

/// Hᴴ·A = [B; B₂] for the reflectors H so far: the rows B that are found, and the residual B₂.
/// Its forms differ in which of the two are stored. Panels Y have as many rows as A.
template <class T>
class Residual {
 public:
  Residual() = default;
  Residual(const Residual&) = delete;
  Residual& operator=(const Residual&) = delete;
  virtual ~Residual() = default;

  /// Y ← the stored matrix times Ω. Returns how many reflectors that matrix has been through; after
  /// the rest, Y is [anything; B₂·Ω].
  virtual Index sample(ConstView<T> omega, View<T> y) = 0;
  /// The same for Ω = the adjoint of B's newest rows, if `deflate` has found that in passing.
  virtual bool presample(View<T> /*y*/) { return false; }
  /// Ω ← the adjoint of the rows that `deflate` would add to B, for a power step. Y is scratch.
  virtual void preview(Block /*block*/, View<T> /*y*/, View<T> /*omega*/) {}
  /// Moves the rows of the newest reflectors from B₂ to B. After the `last` block, another sample
  /// is unlikely to be asked for.
  virtual void deflate(Block block, bool last) = 0;

  /// Rows of B. If the plan does not keep B, only the newest block is there.
  virtual Operand<T> rows(Block block) const = 0;
  /// Finds the squared norms of the newest rows in two steps, between which the caller waits for
  /// the queue.
  virtual void start_row_squares(Queue<T>& queue, Block block, double* host) {
    queue.row_squares(rows(block).view, host);
  }
  virtual void complete_row_squares(const Axis& cols, Block /*block*/, std::span<double> squares) {
    cols.sum(squares);
  }
  /// The leading columns of Q, if this form stores them.
  virtual std::optional<ConstView<T>> basis(Index /*rank*/) const { return std::nullopt; }

  /// Looks at the residual directly, or through probes if the plan says so.
  virtual Measurement measure(const ErrorLedger& ledger) = 0;
  /// Compares the factors of one rank with A. It costs a pass, and sees their rounding as it is.
  virtual Estimate inspect(Index rank, const ErrorLedger& ledger) { return ledger.estimate(rank); }
  /// Enters what was measured in passing before the newest `deflate`, which must have finished.
  virtual void report_to(ErrorLedger& /*ledger*/) {}
};

template <class T>
std::unique_ptr<Residual<T>> make_in_place(Source<T>& a, Reflectors<T>& h, const Plan& plan);
template <class T>
std::unique_ptr<Residual<T>> make_untouched(Source<T>& a, Reflectors<T>& h, const Plan& plan);

}  // namespace lowspan::detail
