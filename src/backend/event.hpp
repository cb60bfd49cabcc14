#pragma once

namespace lowspan::detail {

/// A point in a queue's work. It can be recorded again and again.
class Event {
 public:
  Event() = default;
  Event(const Event&) = delete;
  Event& operator=(const Event&) = delete;
  virtual ~Event() = default;

  /// Blocks the host until the last recorded point is reached.
  virtual void synchronize() = 0;
  /// For timed events of one device that have both been reached.
  virtual double seconds_after(Event& origin) = 0;
};

}  // namespace lowspan::detail
