#include "backend/cuda/context.hpp"

#include <algorithm>
#include <array>
#include <map>
#include <mutex>

#include "backend/device/compiling.hpp"

namespace lowspan::detail::cuda {
namespace {

int driver_version() {
  int version = 0;
  check(driver().cuDriverGetVersion(&version), "tell its version");
  return version;
}

class Device {
 public:
  explicit Device(int index) { check(driver().cuDeviceGet(&handle_, index), "find a device"); }

  int handle() const { return handle_; }
  int architecture() const {
    return 10 * attribute(capability_major) + attribute(capability_minor);
  }
  const Toolkit& toolkit() const {
    return Toolkit::for_device(driver_version() / 1000, architecture());
  }

  std::string name() const {
    std::array<char, 256> name{};
    check(driver().cuDeviceGetName(name.data(), name.size() - 1, handle_), "name a device");
    return name.data();
  }

  // Products are taken to reach three quarters of the peak. From sm_80 on, TF32 is 8 times faster
  // than that on the devices for servers, which have fast doubles, and at least as fast on others.
  DeviceTraits traits() const {
    DeviceTraits found;
    check(driver().cuDeviceTotalMem_v2(&found.memory_bytes, handle_), "size a device");
    const double lanes = architecture() <= 80 ? 64 : 128;
    const double slowdown = attribute(double_slowdown, 32);
    found.single_flops =
        0.75 * 2 * lanes * attribute(multiprocessors, 64) * 1e3 * attribute(clock_khz, 1500000);
    found.double_flops = found.single_flops / slowdown;
    found.rounded_flops = architecture() < 80 ? 0 : found.single_flops * (slowdown <= 2 ? 8 : 1);
    found.bandwidth =
        0.75 * 2e3 * attribute(memory_clock_khz, 4000000) * attribute(bus_bits, 256) / 8;
    return found;
  }

 private:
  /// Some devices leave out their clocks.
  int attribute(int which, int usual = 0) const {
    int value = 0;
    return driver().cuDeviceGetAttribute(&value, which, handle_) == 0 && value > 0 ? value : usual;
  }

  int handle_ = 0;
};

}  // namespace

std::vector<DeviceEntry> list_devices() {
  check(driver().cuInit(0), "start");
  int count = 0;
  check(driver().cuDeviceGetCount(&count), "count devices");
  std::vector<DeviceEntry> entries;
  for (int index = 0; index < count; ++index) {
    const Device device(index);
    entries.push_back({device.name()});
    try {
      device.toolkit();
    } catch (const DeviceError& error) {
      entries.back().obstacle = error.what();
    }
  }
  return entries;
}

std::vector<std::string> versions_of(int index) {
  const Device device(index);
  std::vector<std::string> lines = device.toolkit().versions();
  lines.insert(lines.begin(), message("sm_", device.architecture(), ", ",
                                      device.traits().memory_bytes >> 20, " MiB, driver for CUDA ",
                                      driver_version() / 1000, ".", driver_version() % 1000 / 10));
  return lines;
}

const Context& context_of(int index) {
  static std::mutex mutex;
  static auto& contexts = *new std::map<int, Context>;
  const std::lock_guard lock(mutex);
  if (const auto found = contexts.find(index); found != contexts.end()) return found->second;
  const Device device(index);
  Context context{index, device.toolkit(), device.traits()};
  check(driver().cuDevicePrimaryCtxRetain(&context.handle, device.handle()), "open the device");
  const Compiling compiling(device.name());
  const std::string image = context.toolkit.compile(device.architecture());
  const Current current(context);
  check(driver().cuModuleLoadData(&context.kernels, image.data()), "load lowspan's kernels");
  return contexts.emplace(index, context).first->second;
}

}  // namespace lowspan::detail::cuda
