#pragma once

#include <array>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "backend/opencl/api.hpp"

namespace lowspan::detail::opencl {

/// The names of the devices that have double precision, which the norms need. GPUs come first.
std::vector<std::string> list_devices();

struct Location {
  cl_mem buffer;
  std::size_t offset;
};

/// One device's context, kernels and memory.
///
/// An OpenCL buffer has no address. Each is given a range of host addresses that nothing backs, so
/// that views can point into it as they do into any other memory.
class Context {
 public:
  /// Made on first use, and kept for the life of the process, since CLBlast caches by context.
  static Context& of(int index);

  cl_context handle() const { return handle_; }
  cl_device_id device() const { return device_; }
  cl_program program(bool double_precision) const { return programs_[double_precision ? 1 : 0]; }

  Shared<cl_mem> make_buffer(cl_mem_flags flags, std::size_t bytes);
  std::shared_ptr<void> allocate(std::size_t bytes);
  Location locate(const void* address);

 private:
  explicit Context(int index);
  cl_program build(const char* options) const;

  int index_;
  cl_device_id device_;
  cl_context handle_;
  std::array<cl_program, 2> programs_{};
  std::mutex mutex_;
  std::map<const char*, cl_mem> buffers_;
};

}  // namespace lowspan::detail::opencl
