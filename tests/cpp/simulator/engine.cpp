#include "simulator/engine.hpp"

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <random>

namespace simulator {
namespace {

struct World {
  Settings settings;
  Counters counters;
  std::mt19937_64 random;
  /// The chance that more work runs after a call, though nothing waits for it.
  double eagerness = 0;
  std::vector<Stream*> streams;
  std::recursive_mutex mutex;
};

/// Never destroyed, since results may be freed while the process ends.
World& world() {
  static World& instance = *new World;
  return instance;
}

double uniform() { return std::uniform_real_distribution<double>()(world().random); }

void block_on(Marker& marker) {
  std::unique_lock lock(marker.mutex);
  marker.changed.wait(lock, [&] { return marker.reached; });
}

}  // namespace

const Settings& settings() { return world().settings; }
Counters& counters() { return world().counters; }
std::recursive_mutex& host_mutex() { return world().mutex; }

void reset(const Settings& settings) {
  Stream::drain_all();
  world().settings = settings;
  world().counters = {.live_bytes = counters().live_bytes};
  world().random.seed(settings.seed);
  world().eagerness = 0.3 * static_cast<double>(settings.seed % 4);
}

void demand(bool condition, const char* rule) {
  if (condition) return;
  ++counters().violations;
  std::fprintf(stderr, "simulated CUDA: %s\n", rule);
  throw std::invalid_argument(rule);
}

int& context_depth() {
  thread_local int depth = 0;
  return depth;
}

void demand_context() { demand(context_depth() > 0, "a context must be current"); }

// Priorities span orders of magnitude, so that one stream can fall far behind another.
Stream::Stream(bool threaded) : priority_(std::exp(8 * uniform())) {
  world().streams.push_back(this);
  if (threaded) worker_ = std::thread([this] { serve(); });
}

Stream::~Stream() {
  await(mark());
  std::erase(world().streams, this);
  {
    const std::lock_guard lock(mutex_);
    closing_ = true;
  }
  changed_.notify_all();
  if (worker_.joinable()) worker_.join();
}

Stream& Stream::of(const void* handle) {
  if (reinterpret_cast<std::uintptr_t>(handle) <= 1) {
    static Stream& legacy = *new Stream(false);
    return legacy;
  }
  const auto found = std::find(world().streams.begin(), world().streams.end(), handle);
  demand(found != world().streams.end(), "the stream must exist");
  return **found;
}

void Stream::enqueue(std::function<void()> work, std::shared_ptr<Marker> after) {
  {
    const std::lock_guard lock(mutex_);
    tasks_.push_back({std::move(work), std::move(after)});
  }
  changed_.notify_all();
  while ((settings().threaded || uniform() < world().eagerness) && run_any_ready_task()) {
  }
}

std::shared_ptr<Marker> Stream::mark() {
  auto marker = std::make_shared<Marker>();
  enqueue([marker] {
    const std::lock_guard lock(marker->mutex);
    marker->reached = true;
    marker->time = std::chrono::steady_clock::now();
    marker->changed.notify_all();
  });
  return marker;
}

bool Stream::run_any_ready_task() {
  Stream* chosen = nullptr;
  double total = 0;
  for (Stream* stream : world().streams) {
    if (stream->worker_.joinable() || stream->tasks_.empty()) continue;
    const std::shared_ptr<Marker>& after = stream->tasks_.front().after;
    if (after && !after->reached) continue;
    total += stream->priority_;
    if (uniform() * total <= stream->priority_) chosen = stream;
  }
  if (chosen == nullptr) return false;
  const Task task = std::move(chosen->tasks_.front());
  chosen->tasks_.pop_front();
  task.work();
  return true;
}

void Stream::await(const std::shared_ptr<Marker>& marker) {
  if (settings().threaded) return block_on(*marker);
  while (!marker->reached) {
    if (run_any_ready_task()) continue;
    std::fputs("simulated CUDA: the streams are deadlocked\n", stderr);
    std::abort();
  }
}

void Stream::drain_all() {
  for (Stream* stream : world().streams) await(stream->mark());
}

std::vector<std::shared_ptr<Marker>> Stream::mark_all() {
  std::vector<std::shared_ptr<Marker>> markers;
  for (Stream* stream : world().streams) {
    if (stream->worker_.joinable() || !stream->tasks_.empty()) markers.push_back(stream->mark());
  }
  return markers;
}

void Stream::serve() {
  while (true) {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return closing_ || !tasks_.empty(); });
    if (tasks_.empty()) return;
    const Task task = std::move(tasks_.front());
    tasks_.pop_front();
    lock.unlock();
    if (task.after) block_on(*task.after);
    task.work();
  }
}

}  // namespace simulator

void simulator_reset(std::size_t memory_bytes) { simulator::reset({.memory_bytes = memory_bytes}); }
simulator::Counters* simulator_counters() { return &simulator::counters(); }
