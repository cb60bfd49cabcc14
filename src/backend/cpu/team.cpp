#include "backend/team.hpp"

#include <atomic>
#include <bit>
#include <cmath>
#include <condition_variable>
#include <ctime>
#include <exception>
#include <mutex>
#include <utility>

#include "backend/cpu/current.hpp"
#include "backend/cpu/scratch.hpp"
#include "backend/interrupts.hpp"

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
  /// Whether the threads have been found to fit in memory.
  bool has_started = false;
  /// In a task of a shared loop, and in the loops within it: whether that loop is interrupted.
  std::atomic<bool>* is_abandoned = nullptr;
};

namespace {

thread_local Team::State* current_team = nullptr;
thread_local Rehearsal* current_rehearsal = nullptr;

/// A task should last this many times what a small loop costs before a thread gets more than one.
constexpr double spare_task_length = 8;

/// In a loop that is expected to take this long, the calling thread goes on polling while it waits
/// for the others. Waking it then costs a thousandth of the loop.
constexpr double long_loop_seconds = 0.05;

/// Ends a task of a loop that has been interrupted on the calling thread.
struct Abandoned : std::exception {};

/// While it lives, the calling thread is in a task, where further loops are serial.
class InTask {
 public:
  explicit InTask(const Kernels& kernels, std::atomic<bool>* is_abandoned = enclosing_flag())
      : state_{.kernels = &kernels,
               .outer = current_team,
               .is_task = true,
               .is_abandoned = is_abandoned} {
    current_team = &state_;
  }
  InTask(const InTask&) = delete;
  InTask& operator=(const InTask&) = delete;
  ~InTask() { current_team = state_.outer; }

  static std::atomic<bool>* enclosing_flag() {
    return current_team != nullptr ? current_team->is_abandoned : nullptr;
  }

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

/// Polls once the tasks since the last time should have taken a while, which spares small loops the
/// clock. A task counts as a microsecond at least, since its own estimate leaves out all overhead.
void poll_after(double seconds) {
  constexpr double shortest_task = 1e-6;
  constexpr double between_polls = 1e-4;
  thread_local double unpolled = 0;
  unpolled += std::max(seconds, shortest_task);
  if (unpolled < between_polls) return;
  unpolled = 0;
  poll_in_task();
}

/// One parallel loop. Its atomic operations repeat the order that OpenMP gives, in a form that
/// ThreadSanitizer can see.
class SharedLoop {
 public:
  SharedLoop(Index count, Task task, const std::function<void()>* read, bool is_long)
      : task_(task),
        read_(read),
        caller_(&current_team),
        kernels_(current_kernels()),
        is_watched_(is_long && Interrupts::are_possible()),
        unfinished_(count) {
    started_.store(true, std::memory_order_release);
  }

  [[gnu::noinline]] void begin() {
    started_.load(std::memory_order_acquire);
    if (read_ != nullptr && is_caller()) guarded(INT64_MAX, *read_);
  }
  [[gnu::noinline]] void run(Index i) {
    if (!is_abandoned_.load(std::memory_order_relaxed))
      guarded(i, [&] { poll_in_task(), task_(i); });
    if (!is_watched_) return;
    const std::lock_guard lock(mutex_);
    if (--unfinished_ == 0) finished_.notify_one();
  }
  [[gnu::noinline]] void end() {
    if (is_watched_ && is_caller())
      guarded(INT64_MAX, [&] {
        while (!finishes_soon()) poll_in_task();
      });
    ended_.fetch_add(1, std::memory_order_release);
  }

  void rethrow() {
    ended_.load(std::memory_order_acquire);
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  bool is_caller() const { return caller_ == &current_team; }

  bool finishes_soon() {
    std::unique_lock lock(mutex_);
    return finished_.wait_for(lock, Interrupts::usual_period, [&] { return unfinished_ == 0; });
  }

  template <class Function>
  void guarded(Index i, const Function& function) {
    const InTask in_task(kernels_, &is_abandoned_);
    try {
      function();
    } catch (const Abandoned&) {
      return;
    } catch (...) {
      if (is_caller() && is_abandoned_) i = -1;  // An interrupt outranks the errors of tasks.
      const std::lock_guard lock(mutex_);
      if (!failure_ || i < failed_) failure_ = std::current_exception(), failed_ = i;
    }
  }

  Task task_;
  const std::function<void()>* read_;
  /// The address of a thread's own variable tells that thread from the others.
  Team::State** caller_;
  const Kernels& kernels_;
  bool is_watched_;
  std::atomic<bool> is_abandoned_ = false;
  std::exception_ptr failure_;
  Index failed_ = 0;
  std::mutex mutex_;
  Index unfinished_;
  std::condition_variable finished_;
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

/// Whether a team fits in memory, if this thread has had one of size `before`. New threads must
/// leave as much for the data as they take. The others need room too, since any library may have
/// made OpenMP end them.
bool team_fits(int threads, int before) {
  // glibc reserves this much address space for the heap of each thread.
  constexpr std::size_t heap_bytes = 64 << 20;
  return has_room_for_threads(threads - 1) &&
         (threads <= before || has_room_for_threads(2 * (threads - before), heap_bytes));
}

/// Comes before each shared loop, and tells whether there is still a team. The first time in a
/// call, it halves the team until that fits in memory.
bool start_team() {
  thread_local int largest = 1;
  thread_local int prepared = 1;
  Team::State& team = *current_team;
  if (std::exchange(team.has_started, true)) return true;
  while (team.threads > 1 && !team_fits(team.threads, largest)) team.threads /= 2;
  largest = std::max(largest, team.threads);
  if (team.threads > 1 && std::exchange(prepared, team.threads) != team.threads) {
#pragma omp parallel num_threads(team.threads)
    prepare_thread();
  }
  return team.threads > 1;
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

void prepare_thread() {
  const ScratchBytes registers_its_destructors(0);
  [[maybe_unused]] const volatile int uses_the_exception_state = std::uncaught_exceptions();
}

// Only the calling thread has interrupts, and it tells the others.
void poll_in_task() {
  std::atomic<bool>* const is_abandoned = InTask::enclosing_flag();
  if (is_abandoned != nullptr && is_abandoned->load(std::memory_order_relaxed)) throw Abandoned{};
  try {
    Interrupts::poll();
  } catch (...) {
    if (is_abandoned != nullptr) *is_abandoned = true;
    throw;
  }
}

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
  const bool is_shared =
      count > 1 && takes_team(work) && (current_rehearsal != nullptr || start_team());
  if (is_shareable(seconds_of(work))) current_team->shareable += seconds_of(work);
  if (!is_shared) {
    const InTask in_task(current_kernels());
    const double seconds_each = seconds_of(work) / static_cast<double>(std::max<Index>(count, 1));
    for (Index i = 0; i < count; ++i) poll_after(seconds_each), task(i);
    return;
  }
  if (current_rehearsal != nullptr) return current_rehearsal->run(count, work, task);
  SharedLoop loop(count, task,
                  takes_read(work) ? std::exchange(current_team->read, nullptr) : nullptr,
                  seconds_of(work) >= long_loop_seconds * current_team->threads);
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
