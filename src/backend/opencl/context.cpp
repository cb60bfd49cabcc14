#include "backend/opencl/context.hpp"

#include <sys/mman.h>

#include <algorithm>

#include "backend/device/compiling.hpp"
#include "core/message.hpp"
#include "kernel_sources.hpp"

namespace lowspan::detail::opencl {
namespace {

template <class Value>
Value property(void* device, int name) {
  Value value{};
  check(cl().clGetDeviceInfo(device, name, sizeof value, &value, nullptr), "query a device");
  return value;
}

std::string text_property(void* device, int name) {
  return property<std::array<char, 1024>>(device, name).data();
}

/// A device from before OpenCL 1.2 may not know the question.
bool has_doubles(void* device) {
  Flags support = 0;
  return cl().clGetDeviceInfo(device, double_support, sizeof support, &support, nullptr) == 0 &&
         support != 0;
}

bool is_gpu(void* device) { return (property<Flags>(device, device_type) & gpu_type) != 0; }

std::vector<void*> all_devices() {
  constexpr unsigned most = 64;
  std::array<void*, most> platforms{};
  unsigned platform_count = 0;
  if (cl().clGetPlatformIDs(most, platforms.data(), &platform_count) != 0)
    throw DeviceError("no OpenCL driver is installed");
  std::vector<void*> found;
  for (unsigned p = 0; p < std::min(platform_count, most); ++p) {
    std::array<void*, most> devices{};
    unsigned count = 0;
    if (cl().clGetDeviceIDs(platforms[p], all_types, most, devices.data(), &count) == 0)
      found.insert(found.end(), devices.begin(), devices.begin() + std::min(count, most));
  }
  std::stable_partition(found.begin(), found.end(), is_gpu);
  std::stable_partition(found.begin(), found.end(), has_doubles);
  return found;
}

// OpenCL reports neither lanes nor bandwidth. CLBlast is taken to do 64 flops a cycle on a GPU's
// unit and one on a CPU's core, with ten flops for each byte that memory delivers.
DeviceTraits traits_of(void* device) {
  const double cycles = 1e6 * std::max(property<unsigned>(device, clock_mhz), 500U) *
                        property<unsigned>(device, compute_units);
  const double flops = cycles * (is_gpu(device) ? 64 : 1);
  return {.memory_bytes = property<std::uint64_t>(device, memory_size),
          .single_flops = flops,
          .double_flops = flops / (is_gpu(device) ? 16 : 2),
          .bandwidth = flops / 10};
}

}  // namespace

void check(int status, const char* doing) {
  if (status == 0) return;
  const std::string what = message("OpenCL failed to ", doing, " with status ", status);
  if (status == allocation_failed || status == out_of_resources || status == out_of_host_memory ||
      status == invalid_buffer_size) {
    throw DeviceFull(what + ": the device is out of memory");
  }
  throw DeviceError(what);
}

std::vector<DeviceEntry> list_devices() {
  std::vector<DeviceEntry> entries;
  for (void* device : all_devices()) {
    DeviceEntry& entry = entries.emplace_back(DeviceEntry{text_property(device, device_name)});
    if (!has_doubles(device)) {
      entry.obstacle = "has no double precision, in which lowspan sums its norms";
      continue;
    }
    try {
      blas();
    } catch (const DeviceError& error) {
      entry.obstacle =
          message("needs CLBlast, which Debian has as libclblast1 (", error.what(), ")");
    }
  }
  return entries;
}

std::vector<std::string> versions_of(int index) {
  void* device = all_devices().at(index);
  return {message(text_property(device, device_version), ", ", traits_of(device).memory_bytes >> 20,
                  " MiB, driver ", text_property(device, driver_version)),
          message("CLBlast from ", blas().library.path())};
}

Context& Context::of(int index) {
  static std::mutex mutex;
  static auto& contexts = *new std::map<int, Context*>;
  const std::lock_guard lock(mutex);
  Context*& context = contexts[index];
  if (context == nullptr) context = new Context(index);
  return *context;
}

Context::Context(int index)
    : index_(index),
      device_(all_devices().at(index)),
      name_(text_property(device_, device_name)),
      traits_(traits_of(device_)) {
  int status = 0;
  handle_ = cl().clCreateContext(nullptr, 1, &device_, nullptr, nullptr, &status);
  check(status, "open the device");
  const Compiling compiling(name_);
  programs_ = {build("-DREAL=float"), build("-DREAL=double")};
}

void* Context::build(const char* options) const {
  int status = 0;
  std::array sources{kernel_sources::opencl, kernel_sources::philox, kernel_sources::kernels};
  void* program =
      cl().clCreateProgramWithSource(handle_, sources.size(), sources.data(), nullptr, &status);
  check(status, "read lowspan's kernels");
  if (cl().clBuildProgram(program, 1, &device_, options, nullptr, nullptr) != 0) {
    std::string log(1 << 16, '\0');
    cl().clGetProgramBuildInfo(program, device_, build_log, log.size(), log.data(), nullptr);
    throw DeviceError(message("OpenCL failed to build lowspan's kernels: ", log.c_str()));
  }
  return program;
}

std::shared_ptr<void> Context::make_buffer(Flags flags, std::size_t bytes) {
  const auto largest = property<std::uint64_t>(device_, largest_buffer);
  if (bytes > largest) {
    throw DeviceError(message("opencl:", index_, " is out of memory: it cannot allocate ",
                              static_cast<double>(bytes) / 1e6, " MB in one piece, only ",
                              static_cast<double>(largest) / 1e6));
  }
  int status = 0;
  void* buffer = cl().clCreateBuffer(handle_, flags, bytes, nullptr, &status);
  check(status, "allocate memory");
  return {buffer, cl().clReleaseMemObject};
}

std::shared_ptr<void> Context::allocate(std::size_t bytes) {
  const std::shared_ptr<void> buffer = make_buffer(device_buffer, bytes);
  void* range = mmap(nullptr, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (range == MAP_FAILED) check(out_of_host_memory, "allocate memory");
  {
    const std::lock_guard lock(mutex_);
    buffers_[static_cast<const char*>(range)] = buffer.get();
  }
  return {range, [this, buffer, bytes](void* freed) {
            const std::lock_guard lock(mutex_);
            buffers_.erase(static_cast<const char*>(freed));
            munmap(freed, bytes);
          }};
}

Location Context::locate(const void* address) {
  const std::lock_guard lock(mutex_);
  const auto* byte = static_cast<const char*>(address);
  const auto& [start, buffer] = *std::prev(buffers_.upper_bound(byte));
  return {buffer, static_cast<std::size_t>(byte - start)};
}

}  // namespace lowspan::detail::opencl
