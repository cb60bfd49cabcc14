#include "backend/interrupts.hpp"

#include <pthread.h>

#include <atomic>
#include <cstdlib>
#include <future>
#include <system_error>
#include <thread>
#include <utility>

#include "backend/cpu/current.hpp"

namespace lowspan::detail {
namespace {

thread_local Interrupts* current_interrupts = nullptr;

/// The threads of `run_aside` that nobody waits for any more.
std::atomic<int> orphans = 0;

void wait_for_orphans() {
  while (orphans > 0) std::this_thread::sleep_for(Interrupts::usual_period);
}

/// OpenBLAS takes its threads and buffers away before a fork and at the exit. Handlers run in the
/// reverse of their order, so these come before its own.
void protect_orphans() {
  [[maybe_unused]] static const int once =
      pthread_atfork(wait_for_orphans, nullptr, nullptr) + std::atexit(wait_for_orphans);
}

}  // namespace

Interrupts::Interrupts(std::function<void()> check, Clock::duration period)
    : check_(std::move(check)),
      period_(period),
      due_(Clock::now() + period),
      outer_(std::exchange(current_interrupts, this)) {}

Interrupts::~Interrupts() { current_interrupts = outer_; }

bool Interrupts::are_possible() { return current_interrupts != nullptr; }

bool Interrupts::have_come() { return are_possible() && current_interrupts->has_thrown_; }

void Interrupts::poll() {
  if (current_interrupts != nullptr && !current_interrupts->is_held_) poll_always();
}

void Interrupts::poll_always() {
  Interrupts* const self = current_interrupts;
  if (self == nullptr || Clock::now() < self->due_) return;
  try {
    self->check_();
  } catch (...) {
    self->has_thrown_ = true;
    throw;
  }
  self->due_ = Clock::now() + self->period_;
}

Resumable::Resumable() {
  if (Interrupts* const call = current_interrupts)
    was_resumable_ = std::exchange(call->is_resumable_, true);
}

Resumable::~Resumable() {
  if (Interrupts* const call = current_interrupts) call->is_resumable_ = was_resumable_;
}

Indivisible::Indivisible(bool applies) {
  if (Interrupts* const call = current_interrupts)
    was_held_ = std::exchange(call->is_held_, call->is_held_ || (applies && call->is_resumable_));
}

Indivisible::~Indivisible() {
  if (Interrupts* const call = current_interrupts) call->is_held_ = was_held_;
}

void run_aside(std::function<void()> work) {
  // Repeated interrupts must not pile up threads and their memory.
  while (orphans > 0) {
    Interrupts::poll();
    std::this_thread::sleep_for(Interrupts::usual_period);
  }
  if (!has_room_for_threads(1)) return work();

  struct Shared {
    std::packaged_task<void()> task;
    /// The first of the two threads to let go sets this.
    std::atomic<bool> is_left = false;
  };
  const auto shared = std::make_shared<Shared>();
  shared->task = std::packaged_task<void()>(std::move(work));
  std::future<void> result = shared->task.get_future();
  std::thread thread;
  try {
    thread = std::thread([shared] {
      prepare_thread();
      shared->task();
      if (shared->is_left.exchange(true)) --orphans;
    });
  } catch (const std::system_error&) {
    shared->task();
    return result.get();
  }
  try {
    while (result.wait_for(Interrupts::usual_period) != std::future_status::ready)
      Interrupts::poll();
  } catch (...) {
    protect_orphans();
    if (!shared->is_left.exchange(true)) ++orphans;
    thread.detach();
    throw;
  }
  thread.join();
  result.get();
}

}  // namespace lowspan::detail
