#include "backend/cuda/context.hpp"

#include <array>
#include <map>
#include <mutex>

extern "C" unsigned long long lowspan_cuda_kernels[];

namespace lowspan::detail::cuda {

std::vector<std::string> list_devices() {
  check(driver().cuInit(0), "start");
  int count = 0;
  check(driver().cuDeviceGetCount(&count), "count devices");
  if (count > 0) blas();
  std::vector<std::string> names;
  for (int index = 0; index < count; ++index) {
    CUdevice device = 0;
    std::array<char, 256> name{};
    check(driver().cuDeviceGet(&device, index), "find a device");
    check(driver().cuDeviceGetName(name.data(), name.size() - 1, device), "name a device");
    names.emplace_back(name.data());
  }
  return names;
}

Context context_of(int index) {
  static std::mutex mutex;
  static std::map<int, Context> contexts;
  const std::lock_guard lock(mutex);
  if (const auto found = contexts.find(index); found != contexts.end()) return found->second;
  Context context{index, nullptr, nullptr};
  CUdevice device = 0;
  check(driver().cuDeviceGet(&device, index), "find the device");
  check(driver().cuDevicePrimaryCtxRetain(&context.handle, device), "open the device");
  const Current current(context);
  check(driver().cuModuleLoadData(&context.kernels, lowspan_cuda_kernels),
        "load lowspan's kernels, which need compute capability 8.0 or later");
  return contexts[index] = context;
}

}  // namespace lowspan::detail::cuda
