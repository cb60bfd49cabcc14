#include "backend/team.hpp"

#include <atomic>
#include <bit>
#include <cmath>
#include <ctime>
#include <exception>
#include <mutex>
#include <utility>

#include "backend/cpu/current.hpp"

namespace lowspan::detail {

struct Team::State {
  int threads = 1;
  const Kernels* kernels = nullptr;
  State* outer = nullptr;
  bool is_task = false;
  /// Processes that repeat each other's small problems must round them alike.
  bool is_replicated = false;
  /// The seconds of the loops so far that were worth sharing.
  double shareable = 0;
  /// See `read_meanwhile`.
  const std::function<void()>* read = nullptr;
  double read_bytes = 0;
};

namespace {

thread_local Team::State* current_team = nullptr;
thread_local Rehearsal* current_rehearsal = nullptr;

/// A task should last this many times what a small loop costs before a thread gets more than one.
constexpr double spare_task_length = 8;

/// While it lives, the calling thread is in a task, where further loops are serial.
class InTask {
 public:
  explicit InTask(const Kernels& kernels)
      : state_{.kernels = &kernels, .outer = current_team, .is_task = true} {
    current_team = &state_;
  }
  InTask(const InTask&) = delete;
  InTask& operator=(const InTask&) = delete;
  ~InTask() { current_team = state_.outer; }

 private:
  Team::State state_;
};

double seconds_of(const Work& work) {
  const Tuning& t = tuning();
  const bool is_cached = work.bytes <= static_cast<double>(t.l2_reach);
  return work.flops / t.flop_rate + work.bytes / (is_cached ? t.cached_byte_rate : t.byte_rate);
}

double loop_seconds(int threads) {
  return tuning().loop_seconds + threads * tuning().loop_seconds_per_thread;
}

/// Whether a loop is worth sharing among a team that is awake.
bool is_shareable(double seconds) {
  const int threads = current_team != nullptr ? current_team->threads : 1;
  return threads > 1 && seconds * (1 - 1.0 / threads) >= 2 * loop_seconds(threads);
}

/// A loop takes all threads or one, since libgomp ends the threads that a smaller team leaves out.
bool takes_team(const Work& work) {
  const double seconds = seconds_of(work);
  return is_shareable(seconds) &&
         current_team->shareable + seconds >=
             (current_team->threads - 2) * tuning().wake_seconds_per_thread;
}

bool takes_read(const Work& work) {
  return current_team->read != nullptr && work.bytes >= current_team->read_bytes;
}

/// One parallel loop. Its atomic operations repeat the order that OpenMP gives, in a form that
/// ThreadSanitizer can see.
class SharedLoop {
 public:
  SharedLoop(Task task, const std::function<void()>* read)
      : task_(task), read_(read), caller_(&current_team), kernels_(current_kernels()) {
    started_.store(true, std::memory_order_release);
  }

  [[gnu::noinline]] void begin() {
    started_.load(std::memory_order_acquire);
    if (read_ != nullptr && caller_ == &current_team) guarded(INT64_MAX, *read_);
  }
  [[gnu::noinline]] void run(Index i) {
    guarded(i, [&] { task_(i); });
  }
  [[gnu::noinline]] void end() { ended_.fetch_add(1, std::memory_order_release); }

  void rethrow() {
    ended_.load(std::memory_order_acquire);
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  template <class Function>
  void guarded(Index i, const Function& function) {
    const InTask in_task(kernels_);
    try {
      function();
    } catch (...) {
      const std::lock_guard lock(mutex_);
      if (!failure_ || i < failed_) failure_ = std::current_exception(), failed_ = i;
    }
  }

  Task task_;
  const std::function<void()>* read_;
  /// The address of a thread's own variable tells that thread from the others.
  Team::State** caller_;
  const Kernels& kernels_;
  std::exception_ptr failure_;
  Index failed_ = 0;
  std::mutex mutex_;
  std::atomic<bool> started_;
  alignas(64) std::atomic<int> ended_ = 0;
};

/// All of lowspan's parallelism. ThreadSanitizer cannot see how OpenMP hands over the arguments.
__attribute__((no_sanitize("thread"))) void run_on_team(int threads, Index count,
                                                        SharedLoop* loop) {
#pragma omp parallel num_threads(threads)
  {
    loop->begin();
#pragma omp for schedule(dynamic) nowait
    for (Index i = 0; i < count; ++i) loop->run(i);
    loop->end();
  }
}

}  // namespace

Team::Team(const Options& options) : state_(std::make_unique<State>()) {
  State* const outer = current_team;
  const bool inherits = outer != nullptr && (outer->is_task || !options.threads);
  *state_ = {.threads = inherits                       ? outer->threads
                        : current_rehearsal != nullptr ? current_rehearsal->threads()
                                                       : team_size(options.threads),
             .kernels = &current_kernels(),
             .outer = outer,
             .is_task = is_in_task(),
             .is_replicated = options.comm && options.comm->size() > 1};
  current_team = state_.get();
}

Team::Team(int threads, const Kernels& kernels)
    : state_(std::make_unique<State>(State{threads, &kernels, current_team})) {
  current_team = state_.get();
}

Team::~Team() { current_team = state_->outer; }

const Kernels& current_kernels() {
  return current_team != nullptr ? *current_team->kernels : default_kernels();
}

bool is_in_task() { return current_team != nullptr && current_team->is_task; }

int lapack_threads() {
  const bool is_serial = current_team == nullptr || current_team->is_replicated;
  return is_serial || current_rehearsal != nullptr ? 1 : current_team->threads;
}

int default_threads() { return team_size(std::nullopt); }

Index summed_parts(Index terms, Index least_terms, Index most) {
  const Index parts = std::max<Index>(std::min({terms / least_terms, most, most_parts}), 1);
  return static_cast<Index>(std::bit_floor(static_cast<std::uint64_t>(parts)));
}

Index task_count(const Work& work, Index per_thread) {
  if (!takes_team(work)) return 1;
  const int threads = current_team->threads;
  // The calling thread comes late from reading, and should find tasks left.
  if (takes_read(work)) per_thread = std::max<Index>(per_thread, 4);
  const double fitting = seconds_of(work) / threads / (spare_task_length * tuning().loop_seconds);
  return threads * static_cast<Index>(std::clamp(fitting, 1.0, static_cast<double>(per_thread)));
}

void parallel_for(Index count, const Work& work, Task task) {
  const bool is_shared = count > 1 && takes_team(work);
  if (is_shareable(seconds_of(work))) current_team->shareable += seconds_of(work);
  if (!is_shared) {
    const InTask in_task(current_kernels());
    for (Index i = 0; i < count; ++i) task(i);
    return;
  }
  if (current_rehearsal != nullptr) return current_rehearsal->run(count, work, task);
  SharedLoop loop(task, takes_read(work) ? std::exchange(current_team->read, nullptr) : nullptr);
  run_on_team(current_team->threads, count, &loop);
  loop.rethrow();
}

void read_meanwhile(const std::function<void()>& read, double bytes,
                    const std::function<void()>& work) {
  Team::State* const team = current_team;
  if (team == nullptr || team->read != nullptr) return work(), read();
  team->read = &read;
  team->read_bytes = bytes;
  try {
    work();
  } catch (...) {
    team->read = nullptr;
    throw;
  }
  if (std::exchange(team->read, nullptr) != nullptr) read();
}

Rehearsal::Rehearsal(int size) : threads_(size) {
  current_rehearsal = this;
  lap();
}

Rehearsal::~Rehearsal() { current_rehearsal = nullptr; }

double Rehearsal::lap() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  const double seconds = static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
  return seconds - std::exchange(clock_, seconds);
}

void Rehearsal::run(Index count, const Work& work, Task task) {
  Loop& loop = loops_.emplace_back(Loop{work, lap()});
  loop.task_seconds.reserve(count);
  const InTask in_task(current_kernels());
  lap();
  for (Index i = 0; i < count; ++i) {
    task(i);
    loop.task_seconds.push_back(lap());
  }
}

std::vector<Rehearsal::Loop> Rehearsal::loops() {
  loops_.push_back({{"the end"}, lap()});
  return std::exchange(loops_, {});
}

}  // namespace lowspan::detail
