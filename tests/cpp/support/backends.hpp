#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <cstdlib>
#include <functional>
#include <string>
#include <vector>

#include "backend/cpu/cpu_queue.hpp"
#include "backend/cpu/current.hpp"
#include "support/reference_queue.hpp"
#ifndef LOWSPAN_CPU_ONLY
#include "backend/devices.hpp"
#endif

namespace lowspan::detail::avx512_shape {
/// The AVX-512 kernels' source and tile, compiled for any processor.
extern const Kernels kernels;
}  // namespace lowspan::detail::avx512_shape

namespace lowspan::test {

/// Every kernel set that this processor can run, or the one that LOWSPAN_TEST_BACKEND names. Their
/// loops cost nothing, so even the smallest is shared among the team.
inline const std::vector<Kernels>& kernel_sets() {
  static const std::vector<Kernels> sets = [] {
    std::vector<Kernels> found;
    for (const Kernels* kernels : supported_kernels()) found.push_back(*kernels);
#ifndef LOWSPAN_CPU_ONLY
    if (found[0].name != std::string("avx512")) found.push_back(avx512_shape::kernels);
#endif
    if (const char* only = std::getenv("LOWSPAN_TEST_BACKEND"))
      std::erase_if(found,
                    [&](const Kernels& kernels) { return kernels.name != std::string(only); });
    for (Kernels& kernels : found) {
      Tuning& tuning = kernels.tuning;
      tuning.loop_seconds = 1e-12;
      tuning.loop_seconds_per_thread = tuning.wake_seconds_per_thread = 0;
    }
    return found;
  }();
  return sets;
}

/// The CPU's queue with a team of its own, of three threads so that work is shared unevenly.
template <class T>
class TeamQueue final : public CpuQueue<T> {
 public:
  explicit TeamQueue(const Kernels& kernels) : team_(3, kernels) {}

 private:
  Team team_;
};

template <class T>
struct Backend {
  std::string name;
  std::function<std::unique_ptr<Queue<T>>()> open;
};

/// The reference, the CPU with every kernel that it can run, and every device that is present;
/// or the one that LOWSPAN_TEST_BACKEND names.
template <class T>
std::vector<Backend<T>> all_backends() {
  std::vector<Backend<T>> backends{
      {"reference", [] { return std::make_unique<ReferenceQueue<T>>(); }}};
#ifndef LOWSPAN_CPU_ONLY
  for (const std::string& device : devices()) {
    if (device != "cpu") backends.push_back({device, [=] { return open_queue<T>(device); }});
  }
#endif
  for (const Kernels& kernels : kernel_sets())
    backends.push_back(
        {kernels.name, [&kernels] { return std::make_unique<TeamQueue<T>>(kernels); }});
  if (const char* only = std::getenv("LOWSPAN_TEST_BACKEND")) {
    std::erase_if(backends, [&](const Backend<T>& backend) { return backend.name != only; });
    EXPECT_EQ(backends.size(), 1U) << only << " is not available";
  }
  return backends;
}

}  // namespace lowspan::test
