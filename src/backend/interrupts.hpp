#pragma once

// How a call is ended from outside, as by Ctrl-C. Every parallel loop polls between its tasks, and
// a task that can be long polls on its way. So any loop may throw, and the layers above need no
// checks of their own.

#include <chrono>
#include <functional>

namespace lowspan::detail {

/// While it lives, the calling thread runs `check` at a poll, but at most once in a period. The
/// check ends the call by throwing, and may itself make calls.
class Interrupts {
 public:
  using Clock = std::chrono::steady_clock;

  /// A person notices no delay this short, and Python's check, which may wait 5 ms for the GIL,
  /// then costs a twentieth at the most.
  static constexpr std::chrono::milliseconds usual_period{100};

  explicit Interrupts(std::function<void()> check, Clock::duration period = usual_period);
  Interrupts(const Interrupts&) = delete;
  Interrupts& operator=(const Interrupts&) = delete;
  ~Interrupts();

  /// Whether anything can interrupt the calling thread.
  static bool are_possible();
  /// Whether the check has thrown.
  static bool have_come();
  /// Runs the check if it is due, unless the thread is in an indivisible step.
  static void poll();
  /// The same in any step, for a place where an exception is allowed for other reasons.
  static void poll_always();

 private:
  friend class Resumable;
  friend class Indivisible;

  std::function<void()> check_;
  Clock::duration period_;
  Clock::time_point due_;
  Interrupts* outer_;
  bool has_thrown_ = false;
  bool is_resumable_ = false;
  bool is_held_ = false;
};

/// While it lives, the call changes an object that will still be used after an interrupt.
class Resumable {
 public:
  Resumable();
  Resumable(const Resumable&) = delete;
  Resumable& operator=(const Resumable&) = delete;
  ~Resumable();

 private:
  bool was_resumable_ = false;
};

/// While it lives, a resumable call is not interrupted, because its object is half changed.
class Indivisible {
 public:
  explicit Indivisible(bool applies = true);
  Indivisible(const Indivisible&) = delete;
  Indivisible& operator=(const Indivisible&) = delete;
  ~Indivisible();

 private:
  bool was_held_ = false;
};

/// Runs work that cannot poll, such as a LAPACK call, on a thread of its own, while the calling
/// thread polls. After an interrupt the work runs on to its end, so it must own all that it uses.
/// Later work of this kind, a fork and the end of the process all wait for that.
void run_aside(std::function<void()> work);

}  // namespace lowspan::detail
