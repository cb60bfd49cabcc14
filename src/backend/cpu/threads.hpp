#pragma once

#include <algorithm>
#include <exception>
#include <optional>

#include "core/scalar.hpp"

namespace lowspan::detail {

/// `requested` capped at the number of processors, or the OpenMP setting.
int thread_count(std::optional<int> requested);

/// As many of `threads` as have at least `grain` of the work each.
inline int threads_for(int threads, double work, double grain) {
  return static_cast<int>(std::clamp(work / grain, 1.0, static_cast<double>(threads)));
}

/// Calls `task(i)` for each i below `count`. An exception is rethrown on the calling thread.
template <class Task>
void parallel_for(int threads, Index count, const Task& task) {
  if (threads == 1 || count <= 1) {
    for (Index i = 0; i < count; ++i) task(i);
    return;
  }
  std::exception_ptr failure;
#pragma omp parallel for schedule(dynamic) num_threads(threads)
  for (Index i = 0; i < count; ++i) {
    try {
      task(i);
    } catch (...) {
#pragma omp critical(lowspan_failure)
      failure = std::current_exception();
    }
  }
  if (failure) std::rethrow_exception(failure);
}

struct Span {
  Index first = 0;
  Index count = 0;
};

/// Part `index` of `parts` nearly equal parts of [0, size), cut at multiples of `step`.
inline Span share(Index size, Index parts, Index index, Index step = 1) {
  const Index steps = ceil_div(size, step);
  const Index first = std::min(size, steps * index / parts * step);
  return {first, std::min(size, steps * (index + 1) / parts * step) - first};
}

}  // namespace lowspan::detail
