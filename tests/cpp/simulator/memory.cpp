// The driver's memory calls.

#include "simulator/memory.hpp"

#include <cuda.h>

#include <cstring>
#include <map>

#include "simulator/engine.hpp"

namespace simulator {
namespace {

struct Allocation {
  std::size_t bytes;
  std::shared_ptr<char> storage;
};

struct Heap : std::map<std::uintptr_t, Allocation> {
  const value_type* holding(std::uintptr_t address, std::size_t bytes) const {
    auto found = upper_bound(address);
    if (found == begin()) return nullptr;
    --found;
    return address + bytes <= found->first + found->second.bytes ? &*found : nullptr;
  }
};

Heap& device_heap = *new Heap;
Heap& pinned_heap = *new Heap;
/// No processor maps addresses this high, and none is ever used twice.
std::uintptr_t next_address = std::uintptr_t{1} << 55;

/// All bits set is NaN in every type.
Allocation poisoned(std::size_t bytes) {
  const std::shared_ptr<char> storage(new char[bytes], std::default_delete<char[]>());
  std::memset(storage.get(), 0xff, bytes);
  return {bytes, storage};
}

}  // namespace

std::shared_ptr<char> resolve(std::uintptr_t address, std::size_t bytes) {
  const auto* found = device_heap.holding(address, bytes);
  demand(found != nullptr, "device memory must lie in one live allocation");
  return {found->second.storage, found->second.storage.get() + (address - found->first)};
}

}  // namespace simulator

using namespace simulator;

CUresult cuMemAlloc(CUdeviceptr* pointer, size_t bytes) {
  const std::lock_guard lock(host_mutex());
  if (counters().live_bytes + bytes > settings().memory_bytes) return CUDA_ERROR_OUT_OF_MEMORY;
  return in_context([&] {
    *pointer = next_address;
    device_heap[next_address] = poisoned(bytes);
    next_address += (bytes / 256 + 2) * 256;
    ++counters().allocations;
    counters().live_bytes += bytes;
  });
}

// The driver may wait for the device here, but does not promise to.
CUresult cuMemFree(CUdeviceptr pointer) {
  return in_context([&] {
    demand(device_heap.contains(pointer), "only an allocation can be freed");
    const Allocation freed = device_heap.extract(pointer).mapped();
    counters().live_bytes -= freed.bytes;
    ++counters().device_synchronizations;
    std::memset(freed.storage.get(), 0xff, freed.bytes);
  });
}

CUresult cuMemAllocHost(void** pointer, size_t bytes) {
  return in_context([&] {
    const Allocation made = poisoned(bytes);
    *pointer = made.storage.get();
    pinned_heap[reinterpret_cast<std::uintptr_t>(*pointer)] = made;
    ++counters().pinned_allocations;
  });
}

CUresult cuMemFreeHost(void* pointer) {
  cuCtxSynchronize();
  return in_context([&] {
    demand(pinned_heap.erase(reinterpret_cast<std::uintptr_t>(pointer)) == 1,
           "only pinned memory can be unpinned");
  });
}

CUresult cuPointerGetAttribute(void* value, CUpointer_attribute attribute, CUdeviceptr pointer) {
  const std::lock_guard lock(host_mutex());
  if (attribute != CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL ||
      device_heap.holding(pointer, 1) == nullptr) {
    return CUDA_ERROR_INVALID_VALUE;
  }
  *static_cast<int*>(value) = 0;
  return CUDA_SUCCESS;
}

CUresult cuMemcpy2DAsync(const CUDA_MEMCPY2D* description, CUstream stream) {
  return in_context([&] {
    const CUDA_MEMCPY2D c = *description;
    const bool upload = c.srcMemoryType == CU_MEMORYTYPE_HOST;
    demand(c.srcMemoryType + c.dstMemoryType == CU_MEMORYTYPE_HOST + CU_MEMORYTYPE_DEVICE,
           "a copy must have one end on the host and one on the device");
    demand(c.WidthInBytes > 0 && c.Height > 0 && c.srcPitch >= c.WidthInBytes &&
               c.dstPitch >= c.WidthInBytes,
           "a pitch must be at least the width");
    const auto extent = [&](std::size_t pitch) { return (c.Height - 1) * pitch + c.WidthInBytes; };
    const void* host = upload ? c.srcHost : c.dstHost;
    demand(pinned_heap.holding(reinterpret_cast<std::uintptr_t>(host),
                               extent(upload ? c.srcPitch : c.dstPitch)) != nullptr,
           "an asynchronous copy needs pinned memory");
    const auto device =
        resolve(upload ? c.dstDevice : c.srcDevice, extent(upload ? c.dstPitch : c.srcPitch));
    ++counters().launches;
    counters().transferred_bytes += c.WidthInBytes * c.Height;
    Stream::of(stream).enqueue([c, upload, device] {
      const char* from = upload ? static_cast<const char*>(c.srcHost) : device.get();
      char* to = upload ? device.get() : static_cast<char*>(c.dstHost);
      for (std::size_t line = 0; line < c.Height; ++line) {
        std::memcpy(to + line * c.dstPitch, from + line * c.srcPitch, c.WidthInBytes);
      }
    });
  });
}
