#pragma once

#include "backend/queue.hpp"

namespace lowspan::detail {

/// Runs `work` as a named step of the algorithm: a range for profilers, and a span on the timeline.
/// The span is that of the operations given to the queue, or of the call itself if `on_host`.
template <class T, class Work>
void phase(Queue<T>& queue, const char* name, const Work& work, bool on_host = false) {
  const auto now = [&] {
    Timeline::Moment moment;
    if (queue.timeline != nullptr && !on_host) {
      moment.event = queue.make_event(true);
      queue.record(*moment.event);
    }
    return moment;
  };
  Timeline::Moment start = now();
  queue.begin_range(name);
  try {
    work();
  } catch (...) {
    queue.end_range();
    throw;
  }
  queue.end_range();
  if (queue.timeline != nullptr) {
    queue.timeline->add(on_host ? Track::host : queue.track, name, std::move(start), now());
  }
}

}  // namespace lowspan::detail
