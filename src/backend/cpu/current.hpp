#pragma once

// The calling thread's team, as the CPU back end sees it.

#include <type_traits>
#include <vector>

#include "backend/cpu/kernels/kernels.hpp"
#include "backend/team.hpp"
#include "core/memory.hpp"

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

/// Whether the process has the memory to start this many threads, each of which also takes
/// `bytes_each`. OpenMP and OpenBLAS end the process if it has not.
bool has_room_for_threads(int count, std::size_t bytes_each = 0);

/// Has the C library allocate the calling thread's own variables. It would otherwise do so on their
/// first use, and end the process if the memory had run out by then.
void prepare_thread();

/// Throws if the call is interrupted. A task that can take more than a tenth of a second calls this
/// on its way, on whichever thread it runs.
void poll_in_task();

/// The threads that a large LAPACK call may take.
int lapack_threads();

/// Whether this many tasks of equal length keep the team busy. The limit of two thirds takes two
/// passes to cost half as much again as a fused one.
inline bool fills_team(Index tasks, const Work& work) {
  const Index threads = task_count(work, 1);
  return 3 * tasks >= 2 * round_up(tasks, threads);
}

/// Has the team bring in the huge pages of a result that is about to be overwritten. Tasks that
/// each write to all its columns would otherwise wait for every page together.
template <class T>
void touch_pages(View<T> result) {
  constexpr Index step = huge_page / sizeof(T);
  const Index size = result.rows() * result.cols();
  if (size < 2 * step || result.row_stride() != 1) return;
  parallel_for(ceil_div(size, step), traffic<T>("touch pages", size), [&](Index page) {
    result(page * step % result.rows(), page * step / result.rows()) = 0;
  });
}

/// Calls `task(rows, cols)` for blocks that cover a matrix. They have whole lines of its `order`,
/// unless there are too few of those.
template <class Function>
void for_blocks(Index rows, Index cols, Order order, const Work& work, const Function& task) {
  const bool by_rows = order == Order::row_major;
  const Index lines = by_rows ? rows : cols;
  const Index tasks = task_count(work);
  const bool cuts_lines = lines >= 4 * tasks || (by_rows ? cols : rows) < 64 * lines;
  const bool cuts_rows = by_rows == cuts_lines;
  // Whole cache lines are best, also across the lines, since the other operand may be transposed.
  const Index step = cuts_lines && lines < 64 * tasks ? 4 : 16;
  parallel_spans(cuts_rows ? rows : cols, step, work, [&](Span span) {
    task(cuts_rows ? span : Span{0, rows}, cuts_rows ? Span{0, cols} : span);
  });
}

}  // namespace lowspan::detail
