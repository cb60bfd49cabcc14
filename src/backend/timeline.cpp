#include "backend/timeline.hpp"

#include <array>
#include <cmath>
#include <string>

namespace lowspan::detail {

void Timeline::add(Track track, const char* name, Moment start, Moment end) {
  spans_.push_back({track, name, std::move(start), std::move(end)});
}

double Timeline::microseconds(const Moment& moment) const {
  if (!moment.event)
    return std::chrono::duration<double, std::micro>(moment.time - origin_.time).count();
  moment.event->synchronize();
  return 1e6 * moment.event->seconds_after(*origin_.event);
}

// Numbers go through to_string, since the stream's locale may group digits.
void Timeline::write(std::ostream& out) const {
  constexpr std::array tracks{"CPU panels", "main queue", "panel queue"};
  out << R"({"traceEvents": [)";
  for (std::size_t id = 0; id < tracks.size(); ++id) {
    out << (id == 0 ? "\n" : ",\n") << R"({"ph": "M", "name": "thread_name", "pid": 1, "tid": )"
        << id + 1 << R"(, "args": {"name": ")" << tracks[id] << R"("}})";
  }
  for (const Span& span : spans_) {
    const auto start = std::llround(microseconds(span.start));
    const auto end = std::llround(microseconds(span.end));
    out << ",\n"
        << R"({"ph": "X", "name": ")" << span.name << R"(", "pid": 1, "tid": )"
        << static_cast<int>(span.track) + 1 << R"(, "ts": )" << std::to_string(start)
        << R"(, "dur": )" << std::to_string(end - start) << "}";
  }
  out << "\n]}\n";
}

}  // namespace lowspan::detail
