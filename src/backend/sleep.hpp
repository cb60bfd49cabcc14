#pragma once

#include <chrono>
#include <thread>

namespace lowspan::detail {

/// Blocks the calling thread, which answers no interrupt meanwhile.
inline void sleep_for(std::chrono::milliseconds duration) { std::this_thread::sleep_for(duration); }

}  // namespace lowspan::detail
