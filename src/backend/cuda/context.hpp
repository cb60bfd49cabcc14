#pragma once

#include <string>
#include <vector>

#include "backend/cuda/api.hpp"

namespace lowspan::detail::cuda {

/// A device's primary context, which torch and CuPy use too, with lowspan's kernels loaded in it.
struct Context {
  int index;
  CUcontext handle;
  CUmodule kernels;
};

std::vector<std::string> list_devices();

/// Made on first use, and kept for the life of the process.
Context context_of(int index);

/// Makes a context current on this thread for a while, and leaves the caller's as it was.
class Current {
 public:
  explicit Current(const Context& context)
      : pushed_(driver().cuCtxPushCurrent(context.handle) == CUDA_SUCCESS) {}
  Current(const Current&) = delete;
  Current& operator=(const Current&) = delete;
  // NOLINTNEXTLINE(bugprone-exception-escape): the libraries are loaded by now
  ~Current() {
    CUcontext popped = nullptr;
    if (pushed_) driver().cuCtxPopCurrent(&popped);
  }

 private:
  bool pushed_;
};

}  // namespace lowspan::detail::cuda
