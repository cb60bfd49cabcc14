#pragma once

#include <cuda.h>

#include <chrono>
#include <condition_variable>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <stdexcept>
#include <thread>
#include <vector>

#include "simulator/control.hpp"

namespace simulator {

const Settings& settings();
int architecture();

/// Counts a violation and throws, unless the condition holds.
void demand(bool condition, const char* rule);
void demand_context();
/// How many contexts this thread has pushed.
int& context_depth();

/// Serialises calls from the host, and turns a violation into `failure`.
std::recursive_mutex& host_mutex();
template <class Status, class Call>
Status guarded(Status failure, const Call& call) {
  const std::lock_guard lock(host_mutex());
  try {
    call();
    return Status{};
  } catch (const std::invalid_argument&) {
    return failure;
  }
}

template <class Call>
CUresult in_context(const Call& call) {
  return guarded(CUDA_ERROR_INVALID_VALUE, [&] {
    demand_context();
    call();
  });
}

/// One recording of an event.
struct Marker {
  std::mutex mutex;
  std::condition_variable changed;
  bool reached = false;
  std::chrono::steady_clock::time_point time;
};

class Stream {
 public:
  explicit Stream(bool threaded);
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;
  ~Stream();

  /// Null and CU_STREAM_LEGACY name the default stream.
  static Stream& of(const void* handle);
  static void drain_all();
  /// A marker behind each stream that may have work.
  static std::vector<std::shared_ptr<Marker>> mark_all();
  /// Blocks the host until the marker is reached.
  static void await(const std::shared_ptr<Marker>& marker);

  void enqueue(std::function<void()> work, std::shared_ptr<Marker> after = nullptr);
  std::shared_ptr<Marker> mark();

 private:
  struct Task {
    std::function<void()> work;
    std::shared_ptr<Marker> after;
  };

  static bool run_any_ready_task();
  void serve();

  std::deque<Task> tasks_;
  double priority_;
  std::mutex mutex_;
  std::condition_variable changed_;
  bool closing_ = false;
  std::thread worker_;
};

}  // namespace simulator
