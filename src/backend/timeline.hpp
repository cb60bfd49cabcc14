#pragma once

#include <chrono>
#include <memory>
#include <ostream>
#include <vector>

#include "backend/event.hpp"

namespace lowspan::detail {

enum class Track { host, main_queue, panel_queue };

/// When the host and each queue did what.
class Timeline {
 public:
  /// A time on the host's clock, or an event that will give one.
  struct Moment {
    std::chrono::steady_clock::time_point time = std::chrono::steady_clock::now();
    std::unique_ptr<Event> event{};
  };

  /// `origin` has just been reached, which ties the device's clock to the host's.
  explicit Timeline(std::unique_ptr<Event> origin) { origin_.event = std::move(origin); }

  void add(Track track, const char* name, Moment start, Moment end);
  /// Writes the Trace Event Format, which Perfetto opens.
  void write(std::ostream& out) const;

 private:
  struct Span {
    Track track;
    const char* name;
    Moment start;
    Moment end;
  };

  double microseconds(const Moment& moment) const;

  Moment origin_;
  std::vector<Span> spans_;
};

}  // namespace lowspan::detail
