#pragma once

#include <memory>

#include "core/memory.hpp"

namespace lowspan::detail {

/// What each thread keeps for its tasks. With its stack, that stays below 2 MB a thread.
inline constexpr Index task_scratch_bytes = 1792 << 10;
/// A task's largest buffer, which leaves room for its others.
inline constexpr Index task_buffer_bytes = 1 << 20;

/// Memory from a stack that lives as long as the calling thread: a small one in a task, and
/// otherwise a large one, for what the tasks of a loop share. What does not fit is allocated.
class ScratchBytes {
 public:
  explicit ScratchBytes(std::size_t bytes);
  ScratchBytes(const ScratchBytes&) = delete;
  ScratchBytes& operator=(const ScratchBytes&) = delete;
  ~ScratchBytes();

 protected:
  void* data_;

 private:
  std::size_t* top_ = nullptr;
  std::size_t bytes_;
  std::shared_ptr<void> allocated_;
};

/// Uninitialised entries on a cache line, for the length of a scope.
template <class T>
class Scratch : ScratchBytes {
 public:
  explicit Scratch(Index count) : ScratchBytes(matrix_bytes(count, 1, sizeof(T))) {}

  T* data() const { return static_cast<T*>(data_); }
};

/// How many T fit in `bytes`.
template <class T>
constexpr Index fitting(Index bytes) {
  return bytes / static_cast<Index>(sizeof(T));
}

}  // namespace lowspan::detail
