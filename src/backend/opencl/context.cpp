#include "backend/opencl/context.hpp"

#include <sys/mman.h>

#include <algorithm>

namespace lowspan::detail::opencl {
namespace {

constexpr const char* kernel_source =
#include "opencl_kernels.inc"
    ;

template <class Value>
Value property(cl_device_id device, cl_device_info name) {
  Value value{};
  check(cl().clGetDeviceInfo(device, name, sizeof value, &value, nullptr), "query a device");
  return value;
}

std::vector<cl_device_id> usable_devices() {
  constexpr cl_uint most = 64;
  std::array<cl_platform_id, most> platforms{};
  cl_uint platform_count = 0;
  if (cl().clGetPlatformIDs(most, platforms.data(), &platform_count) != CL_SUCCESS) {
    throw DeviceError("no OpenCL driver is installed");
  }
  std::vector<cl_device_id> found;
  for (cl_uint p = 0; p < std::min(platform_count, most); ++p) {
    std::array<cl_device_id, most> devices{};
    cl_uint count = 0;
    if (cl().clGetDeviceIDs(platforms[p], CL_DEVICE_TYPE_ALL, most, devices.data(), &count) !=
        CL_SUCCESS)
      continue;
    std::copy_if(devices.begin(), devices.begin() + std::min(count, most),
                 std::back_inserter(found), [](cl_device_id d) {
                   return property<cl_device_fp_config>(d, CL_DEVICE_DOUBLE_FP_CONFIG) != 0;
                 });
  }
  std::stable_partition(found.begin(), found.end(), [](cl_device_id device) {
    return (property<cl_device_type>(device, CL_DEVICE_TYPE) & CL_DEVICE_TYPE_GPU) != 0;
  });
  return found;
}

}  // namespace

std::vector<std::string> list_devices() {
  blas();
  std::vector<std::string> names;
  for (cl_device_id device : usable_devices()) {
    names.emplace_back(property<std::array<char, 1024>>(device, CL_DEVICE_NAME).data());
  }
  return names;
}

Context& Context::of(int index) {
  static std::mutex mutex;
  static auto& contexts = *new std::map<int, Context*>;
  const std::lock_guard lock(mutex);
  Context*& context = contexts[index];
  if (context == nullptr) context = new Context(index);
  return *context;
}

Context::Context(int index) : index_(index), device_(usable_devices().at(index)) {
  cl_int status = CL_SUCCESS;
  handle_ = cl().clCreateContext(nullptr, 1, &device_, nullptr, nullptr, &status);
  check(status, "open the device");
  programs_ = {build("-DREAL=float"), build("-DREAL=double")};
}

cl_program Context::build(const char* options) const {
  cl_int status = CL_SUCCESS;
  const char* source = kernel_source;
  cl_program program = cl().clCreateProgramWithSource(handle_, 1, &source, nullptr, &status);
  check(status, "read lowspan's kernels");
  if (cl().clBuildProgram(program, 1, &device_, options, nullptr, nullptr) != CL_SUCCESS) {
    std::string log(1 << 16, '\0');
    cl().clGetProgramBuildInfo(program, device_, CL_PROGRAM_BUILD_LOG, log.size(), log.data(),
                               nullptr);
    throw DeviceError(message("OpenCL failed to build lowspan's kernels: ", log.c_str()));
  }
  return program;
}

Shared<cl_mem> Context::make_buffer(cl_mem_flags flags, std::size_t bytes) {
  const auto largest = property<cl_ulong>(device_, CL_DEVICE_MAX_MEM_ALLOC_SIZE);
  if (bytes > largest) {
    throw DeviceError(message("opencl:", index_, " is out of memory: it cannot allocate ",
                              static_cast<double>(bytes) / 1e6, " MB in one piece, only ",
                              static_cast<double>(largest) / 1e6));
  }
  cl_int status = CL_SUCCESS;
  cl_mem buffer = cl().clCreateBuffer(handle_, flags, bytes, nullptr, &status);
  check(status, "allocate memory");
  return {buffer, cl().clReleaseMemObject};
}

std::shared_ptr<void> Context::allocate(std::size_t bytes) {
  const Shared<cl_mem> buffer = make_buffer(CL_MEM_READ_WRITE, bytes);
  void* range = mmap(nullptr, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (range == MAP_FAILED) check(CL_OUT_OF_HOST_MEMORY, "allocate memory");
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
