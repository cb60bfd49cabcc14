#pragma once

// The threads of a call, and the one way to give them work. The layers above the back end state
// which tasks are independent and what they cost, and never see a thread.
//
// Results must not depend on the number of threads. So a sum is cut by `summed_parts`, which knows
// the shape alone, and `task_count` may cut only what is computed alike in every cut.

#include <algorithm>
#include <functional>
#include <optional>
#include <vector>

#include "core/scalar.hpp"
#include "lowspan/options.hpp"

namespace lowspan::detail {

struct Kernels;

/// While it lives, the host work of the calling thread is shared among one fixed number of threads.
/// Each entry point has one. Without any, and inside a task, all work stays on the calling thread.
class Team {
 public:
  /// Of `options.threads`, or else as large as the enclosing team, or else of the default size.
  explicit Team(const Options& options);
  /// For tests: exactly this many threads, with these kernels.
  Team(int threads, const Kernels& kernels);
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;
  ~Team();

  struct State;

 private:
  std::unique_ptr<State> state_;
};

/// What a loop costs in all: its flops, counted twice in double precision, and the bytes of its
/// operands.
struct Work {
  const char* name = "";
  double flops = 0;
  double bytes = 0;
};

/// A loop that takes this many multiply-adds of T, over operands of this many entries.
template <class T>
Work arithmetic(const char* name, double multiply_adds, double entries) {
  return {name, multiply_adds * sizeof(T) * parts<T> / 2, entries * sizeof(T)};
}

/// A loop that only reads or writes this many entries of T.
template <class T>
Work traffic(const char* name, Index entries) {
  return arithmetic<T>(name, 0, static_cast<double>(entries));
}

struct Span {
  Index first = 0;
  Index count = 0;

  Index end() const { return first + count; }
};

/// Part `index` of `parts` nearly equal parts of [0, size), cut at multiples of `step`.
inline Span share(Index size, Index parts, Index index, Index step = 1) {
  const Index steps = ceil_div(size, step);
  const Index first = std::min(size, steps * index / parts * step);
  return {first, std::min(size, steps * (index + 1) / parts * step) - first};
}

/// The most parts of a sum, which is one for each core of the largest machines.
inline constexpr Index most_parts = 128;

/// Into how many parts a sum of `terms` is cut: a power of two up to `most`, which leaves each part
/// `least_terms` or more.
Index summed_parts(Index terms, Index least_terms, Index most = most_parts);

/// Into how many tasks to cut this work: one if the team would not repay its waking, and otherwise
/// up to `per_thread` for each thread, so that a slow one holds up little.
Index task_count(const Work& work, Index per_thread = 4);

/// A borrowed function of a task's index.
class Task {
 public:
  template <class Function>
  Task(const Function& function)
      : function_(&function),
        call_([](const void* f, Index i) { (*static_cast<const Function*>(f))(i); }) {}

  void operator()(Index i) const { call_(function_, i); }

 private:
  const void* function_;
  void (*call_)(const void*, Index);
};

/// Calls `task(i)` for each i below `count`, in any order. If tasks throw, the exception of the
/// first of them is rethrown on the calling thread. An interrupt (interrupts.hpp) throws too, and
/// leaves tasks undone.
void parallel_for(Index count, const Work& work, Task task);

/// Calls `task(span)` for spans that cover [0, size), cut at multiples of `step`.
template <class Function>
void parallel_spans(Index size, Index step, const Work& work, const Function& task) {
  const Index count = std::min(task_count(work), ceil_div(size, step));
  parallel_for(count, work, [&](Index i) { task(share(size, count, i, step)); });
}

/// Runs `work`, and `read` beside its first loop over at least `bytes`, or else after it. `read`
/// stays on the calling thread, since it is the caller's own code.
void read_meanwhile(const std::function<void()>& read, double bytes,
                    const std::function<void()>& work);

/// While it lives, the calling thread's teams cut their work for this many threads, but run every
/// task on that thread and time it. The `cores` benchmark models larger machines from that.
class Rehearsal {
 public:
  struct Loop {
    Work work;
    /// The time since the last loop ended.
    double serial_seconds = 0;
    std::vector<double> task_seconds{};
  };

  explicit Rehearsal(int size);
  Rehearsal(const Rehearsal&) = delete;
  Rehearsal& operator=(const Rehearsal&) = delete;
  ~Rehearsal();

  int threads() const { return threads_; }
  void run(Index count, const Work& work, Task task);
  /// The loops so far, and a last one without tasks for the time after them.
  std::vector<Loop> loops();

 private:
  double lap();

  int threads_;
  double clock_ = 0;
  std::vector<Loop> loops_;
};

/// The size of a team whose options name none.
int default_threads();

}  // namespace lowspan::detail
