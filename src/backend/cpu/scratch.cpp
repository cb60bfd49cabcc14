#include "backend/cpu/scratch.hpp"

#include "backend/cpu/current.hpp"

namespace lowspan::detail {
namespace {

/// Room for a shared factor and for partial sums. Pages that are never touched cost nothing.
constexpr std::size_t loop_scratch_bytes = 16 << 20;

struct Stack {
  std::size_t capacity;
  std::size_t top = 0;
  std::shared_ptr<void> memory{};
};

}  // namespace

ScratchBytes::ScratchBytes(std::size_t bytes) : bytes_((bytes + 63) / 64 * 64) {
  thread_local Stack for_tasks{task_scratch_bytes};
  thread_local Stack for_loops{loop_scratch_bytes};
  Stack& stack = is_in_task() ? for_tasks : for_loops;
  if (stack.top + bytes_ > stack.capacity) {
    allocated_ = allocate_host_bytes(bytes_);
    data_ = allocated_.get();
    return;
  }
  if (!stack.memory && bytes_ > 0) stack.memory = allocate_host_bytes(stack.capacity);
  data_ = static_cast<char*>(stack.memory.get()) + stack.top;
  top_ = &stack.top;
  stack.top += bytes_;
}

ScratchBytes::~ScratchBytes() {
  if (top_ != nullptr) *top_ -= bytes_;
}

}  // namespace lowspan::detail
