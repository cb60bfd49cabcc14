#pragma once

#include <atomic>
#include <chrono>
#include <cstdio>
#include <future>
#include <string>

namespace lowspan::detail {

/// Lives while kernels may be compiled. If that takes long enough to be noticed, as it does until
/// the driver has cached them, it says so on the standard error, once in a process.
class Compiling {
 public:
  explicit Compiling(const std::string& device)
      : watch_(std::async(std::launch::async, [device, done = done_.get_future()] {
          static std::atomic_flag said;
          if (done.wait_for(std::chrono::milliseconds(500)) == std::future_status::ready) return;
          if (said.test_and_set()) return;
          std::fprintf(stderr, "lowspan: compiling kernels for %s; the first use takes a while\n",
                       device.c_str());
        })) {}
  Compiling(const Compiling&) = delete;
  Compiling& operator=(const Compiling&) = delete;
  ~Compiling() { done_ = {}; }

 private:
  std::promise<void> done_;
  std::future<void> watch_;
};

}  // namespace lowspan::detail
