#pragma once

#include <array>
#include <memory>

#include "core/memory.hpp"

namespace lowspan::detail {

enum class Scratch { packed, packed_second, lines, result, shared, count };

/// The size of each scratch buffer.
inline constexpr Index scratch_bytes = Index{1} << 20;
/// The buffer that a calling thread shares with its team has more room.
inline constexpr Index shared_bytes = Index{8} << 20;

/// One of the calling thread's buffers. They are allocated once and live as long as the thread.
inline void* scratch_memory(Scratch which) {
  thread_local std::array<std::shared_ptr<void>, static_cast<std::size_t>(Scratch::count)> buffers;
  std::shared_ptr<void>& buffer = buffers[static_cast<std::size_t>(which)];
  if (!buffer) {
    buffer = allocate_host_bytes(which == Scratch::shared ? shared_bytes : scratch_bytes);
  }
  return buffer.get();
}

template <class T>
T* scratch(Scratch which) {
  return static_cast<T*>(scratch_memory(which));
}

/// How many T fit in `bytes`.
template <class T>
constexpr Index fitting(Index bytes) {
  return bytes / static_cast<Index>(sizeof(T));
}

}  // namespace lowspan::detail
