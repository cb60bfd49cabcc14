#pragma once

#include <array>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "backend/device/stream.hpp"
#include "backend/opencl/api.hpp"

namespace lowspan::detail::opencl {

/// For OpenCL's statuses and CLBlast's, which extend them.
void check(int status, const char* doing);

/// Devices that have double precision, which the norms need, come first, and GPUs first among them.
std::vector<DeviceEntry> list_devices();
std::vector<std::string> versions_of(int index);

struct Location {
  void* buffer;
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

  void* handle() const { return handle_; }
  void* device() const { return device_; }
  const std::string& name() const { return name_; }
  DeviceTraits traits() const { return traits_; }
  void* program(bool double_precision) const { return programs_[double_precision ? 1 : 0]; }

  std::shared_ptr<void> make_buffer(Flags flags, std::size_t bytes);
  std::shared_ptr<void> allocate(std::size_t bytes);
  Location locate(const void* address);

 private:
  explicit Context(int index);
  void* build(const char* options) const;

  int index_;
  void* device_;
  std::string name_;
  DeviceTraits traits_;
  void* handle_;
  std::array<void*, 2> programs_{};
  std::mutex mutex_;
  std::map<const char*, void*> buffers_;
};

}  // namespace lowspan::detail::opencl
