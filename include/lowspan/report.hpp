#pragma once

#include <string_view>
#include <vector>

#include "lowspan/export.h"
#include "lowspan/matrix.hpp"

namespace lowspan {

enum class Status {
  converged,       ///< the tolerance is met, or the fixed rank is reached
  max_rank,        ///< `max_rank` came first
  rounding_floor,  ///< the tolerance is below what this precision can reach
  cancelled,       ///< the progress callback returned false
  truncated,       ///< merged streams had already discarded more than `atol`
};

/// The enumerator's name.
LOWSPAN_API std::string_view to_string(Status status);

struct HistoryEntry {
  Index rank = 0;
  double error = 0;
};

/// What every factorization says of itself.
struct Report {
  Index rank = 0;
  /// The residual of the returned factors, within 1% or 20·eps·‖A‖.
  double error = 0;
  double rel_error = 0;
  /// The true residual meets the tolerance.
  bool converged = false;
  Status status = Status::converged;
  /// `error` is an upper bound that fails with probability at most 1e-10.
  bool error_is_bound = false;
  /// The Frobenius error of the basis after each block.
  std::vector<HistoryEntry> history;
  /// With `Missing::drop`, whether each feature was kept.
  std::vector<bool> kept{};
};

}  // namespace lowspan
