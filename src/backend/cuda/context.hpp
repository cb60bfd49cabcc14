#pragma once

#include <string>
#include <vector>

#include "backend/cuda/status.hpp"
#include "backend/cuda/toolkit.hpp"

namespace lowspan::detail::cuda {

/// A device's primary context, which torch and CuPy use too, with lowspan's kernels loaded in it.
struct Context {
  int index;
  const Toolkit& toolkit;
  DeviceTraits traits;
  void* handle = nullptr;
  void* kernels = nullptr;
};

std::vector<DeviceEntry> list_devices();
std::vector<std::string> versions_of(int index);

/// Made on first use, and kept for the life of the process.
const Context& context_of(int index);

/// Makes a context current on this thread for a while, and leaves the caller's as it was.
class Current {
 public:
  explicit Current(const Context& context)
      : pushed_(driver().cuCtxPushCurrent_v2(context.handle) == 0) {}
  Current(const Current&) = delete;
  Current& operator=(const Current&) = delete;
  // NOLINTNEXTLINE(bugprone-exception-escape): the driver is loaded by now
  ~Current() {
    void* popped = nullptr;
    if (pushed_) driver().cuCtxPopCurrent_v2(&popped);
  }

 private:
  bool pushed_;
};

/// An owner that calls `destroy(object)` with the context current.
template <class Destroy>
std::shared_ptr<void> owned(const Context& context, void* object, Destroy destroy) {
  return {object, [&context, destroy](void* done) {
            const Current current(context);
            destroy(done);
          }};
}

}  // namespace lowspan::detail::cuda
