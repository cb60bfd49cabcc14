// Modules and launches, with the back end's own kernels compiled for the host.

#include <bit>
#include <cmath>
#include <cstring>
#include <map>
#include <string>
#include <tuple>

#include "simulator/engine.hpp"
#include "simulator/memory.hpp"

namespace {

struct Coordinate {
  unsigned x;
};
thread_local Coordinate blockIdx, blockDim, threadIdx;

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier,bugprone-suspicious-include)
#undef __device__
#undef __global__
#define __device__
#define __global__
#define __uint_as_float std::bit_cast<float>
#define __float_as_uint std::bit_cast<unsigned>
#include "backend/cuda/kernels.cu"
// NOLINTEND(bugprone-reserved-identifier,bugprone-suspicious-include)

using namespace simulator;

struct CUmod_st {};
struct CUfunc_st {
  /// Copies the arguments, and returns the work of a grid.
  std::function<std::function<void()>(void** arguments, unsigned blocks, unsigned threads)> bind;
};

namespace {

template <class Parameter>
Parameter argument_from(const void* bytes, std::vector<std::shared_ptr<char>>& held) {
  Parameter value;
  std::memcpy(static_cast<void*>(&value), bytes, sizeof(Parameter));
  if constexpr (std::is_pointer_v<Parameter>) {
    return held.emplace_back(resolve(reinterpret_cast<std::uintptr_t>(value), 1)).get();
  } else {
    return value;
  }
}

template <class... Parameters>
CUfunc_st launchable(void (*kernel)(Parameters...)) {
  return {[kernel](void** arguments, unsigned blocks, unsigned threads) -> std::function<void()> {
    std::vector<std::shared_ptr<char>> held;
    const auto next = [&] { return *arguments++; };
    const std::tuple<Parameters...> values{argument_from<Parameters>(next(), held)...};
    return [kernel, values, held, blocks, threads] {
      blockDim.x = threads;
      // Backwards, since a kernel may not count on any order.
      for (blockIdx.x = blocks; blockIdx.x-- > 0;) {
        for (threadIdx.x = threads; threadIdx.x-- > 0;) std::apply(kernel, values);
      }
    };
  }};
}

#define BOTH(name) \
  {#name "_32", launchable(name##_32)}, { #name "_64", launchable(name##_64) }
std::map<std::string, CUfunc_st> functions{BOTH(copy),       BOTH(diagonal), BOTH(gaussian),
                                           BOTH(squares),    BOTH(fold),     BOTH(gather),
                                           BOTH(unit_lower), BOTH(triangle)};
CUmod_st only_module;

}  // namespace

CUresult cuModuleLoadData(CUmodule* module, const void* image) {
  return in_context([&] {
    const std::string target = static_cast<const char*>(image);
    const int wanted = std::stoi(target.substr(target.find('_') + 1));
    demand(target.starts_with("sm_") ? wanted == architecture() : wanted <= architecture(),
           "a module must be machine code for the device, or PTX that is not newer");
    *module = &only_module;
  });
}

CUresult cuModuleGetFunction(CUfunction* function, CUmodule module, const char* name) {
  return in_context([&] {
    demand(module == &only_module && functions.contains(name), "the kernel must be in the module");
    *function = &functions[name];
  });
}

CUresult cuLaunchKernel(CUfunction function, unsigned grid_x, unsigned grid_y, unsigned grid_z,
                        unsigned block_x, unsigned block_y, unsigned block_z, unsigned shared_bytes,
                        CUstream stream, void** arguments, void** extra) {
  return in_context([&] {
    demand(grid_x > 0 && grid_x < (1U << 31) && block_x > 0 && block_x <= 1024,
           "the grid must be within limits");
    demand(grid_y * grid_z * block_y * block_z == 1 && shared_bytes == 0 && extra == nullptr,
           "only plain one-dimensional launches are simulated");
    ++counters().launches;
    Stream::of(stream).enqueue(function->bind(arguments, grid_x, block_x));
  });
}
