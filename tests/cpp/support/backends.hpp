#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <cstdlib>
#include <functional>
#include <string>
#include <vector>

#include "backend/cpu/cpu_queue.hpp"
#include "support/reference_queue.hpp"
#ifndef LOWSPAN_CPU_ONLY
#include "backend/devices.hpp"
#endif

namespace lowspan::detail::avx512_shape {
/// The AVX-512 kernels' source and tile, compiled for any processor.
extern const Kernels kernels;
}  // namespace lowspan::detail::avx512_shape

namespace lowspan::test {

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
  std::vector<const Kernels*> kernel_sets = supported_kernels();
#ifndef LOWSPAN_CPU_ONLY
  if (std::ranges::none_of(kernel_sets,
                           [](auto* set) { return set->name == std::string("avx512"); })) {
    kernel_sets.push_back(&avx512_shape::kernels);
  }
  for (const std::string& device : devices()) {
    if (device != "cpu") backends.push_back({device, [=] { return open_queue<T>(device, 1); }});
  }
#endif
  // Three threads, so that work is shared unevenly.
  for (const Kernels* kernels : kernel_sets) {
    backends.push_back({kernels->name, [=] { return std::make_unique<CpuQueue<T>>(3, *kernels); }});
  }
  if (const char* only = std::getenv("LOWSPAN_TEST_BACKEND")) {
    std::erase_if(backends, [&](const Backend<T>& backend) { return backend.name != only; });
    EXPECT_EQ(backends.size(), 1U) << only << " is not available";
  }
  return backends;
}

}  // namespace lowspan::test
