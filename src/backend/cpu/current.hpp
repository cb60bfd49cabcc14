#pragma once

// The calling thread's team, as the CPU back end sees it.

#include <type_traits>
#include <vector>

#include "backend/cpu/kernels/kernels.hpp"
#include "backend/team.hpp"

namespace lowspan::detail {

/// The kernel sets that this processor can run, fastest first.
const std::vector<const Kernels*>& supported_kernels();

/// The fastest set, or the one that the environment variable LOWSPAN_KERNEL names.
const Kernels& default_kernels();

/// Those of the current team, or else the default ones.
const Kernels& current_kernels();
inline const Tuning& tuning() { return current_kernels().tuning; }

template <class T>
const RealKernels<Real<T>>& kernels_of() {
  if constexpr (std::is_same_v<Real<T>, float>) {
    return current_kernels().single_precision;
  } else {
    return current_kernels().double_precision;
  }
}

bool is_in_task();

/// The size of a team for this request; see docs/threads.md.
int team_size(std::optional<int> requested);

/// The threads that a large LAPACK call may take.
int lapack_threads();

/// Whether this many tasks of equal length keep the team busy. Below 70%, two passes that do so are
/// faster than one fused pass that does not.
inline bool fills_team(Index tasks, const Work& work) {
  const Index threads = task_count(work, 1);
  return 10 * tasks >= 7 * round_up(tasks, threads);
}

/// Calls `task(rows, cols)` for blocks that cover a matrix. They have whole lines of its `order`,
/// unless there are too few of those.
template <class Function>
void for_blocks(Index rows, Index cols, Order order, const Work& work, const Function& task) {
  constexpr Index step = 16;
  const bool by_rows = order == Order::row_major;
  const Index lines = by_rows ? rows : cols;
  const bool cuts_rows =
      by_rows == (lines >= std::min(by_rows ? cols : rows, step * task_count(work)));
  parallel_spans(cuts_rows ? rows : cols, step, work, [&](Span span) {
    task(cuts_rows ? span : Span{0, rows}, cuts_rows ? Span{0, cols} : span);
  });
}

}  // namespace lowspan::detail
