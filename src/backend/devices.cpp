#include "backend/devices.hpp"

#include <array>
#include <charconv>

#include "backend/cpu/cpu_queue.hpp"
#include "backend/device/device_queue.hpp"
#include "core/message.hpp"
#include "lowspan/errors.hpp"

namespace lowspan {
namespace detail {
namespace {

struct Kind {
  const char* name;
  /// Null if this build lacks the back end.
  const Driver* driver;
};

const std::array<Kind, 2>& kinds() {
  static const std::array<Kind, 2> all{{
#ifdef LOWSPAN_WITH_CUDA
      {"cuda", &cuda_driver},
#else
      {"cuda", nullptr},
#endif
#ifdef LOWSPAN_WITH_OPENCL
      {"opencl", &opencl_driver},
#else
      {"opencl", nullptr},
#endif
  }};
  return all;
}

struct Address {
  /// Null for the CPU.
  const Kind* kind = nullptr;
  int index = 0;
};

Address parse(const std::string& device) {
  if (device == "cpu") return {};
  const std::size_t colon = device.find(':');
  int index = 0;
  bool valid = true;
  if (colon != std::string::npos) {
    const char* end = device.data() + device.size();
    const auto parsed = std::from_chars(device.data() + colon + 1, end, index);
    valid = parsed.ec == std::errc() && parsed.ptr == end && index >= 0;
  }
  for (const Kind& kind : kinds()) {
    if (valid && device.substr(0, colon) == kind.name) return {&kind, index};
  }
  throw std::invalid_argument(
      message("device is '", device, "', but must be 'cpu', 'cuda[:i]' or 'opencl[:i]'"));
}

std::string describe(const Address& address) {
  try {
    if (address.kind->driver == nullptr) {
      throw DeviceError("this lowspan was built without that back end");
    }
    const std::vector<std::string> names = address.kind->driver->list();
    if (address.index < std::ssize(names)) return names[address.index];
    throw DeviceError(message("the number of such devices is ", names.size()));
  } catch (const DeviceError& error) {
    throw DeviceError(message("device ", address.kind->name, ":", address.index,
                              " is not available: ", error.what()));
  }
}

}  // namespace

std::string canonical_device(const std::string& device) {
  const Address address = parse(device);
  return address.kind == nullptr ? device : message(address.kind->name, ":", address.index);
}

template <class T>
std::unique_ptr<Queue<T>> open_queue(const std::string& device, int threads) {
  const Address address = parse(device);
  if (address.kind == nullptr) return std::make_unique<CpuQueue<T>>(threads);
  describe(address);
  return std::make_unique<DeviceQueue<T>>(address.kind->driver->open(address.index));
}

#define LOWSPAN_OPEN(T) template std::unique_ptr<Queue<T>> open_queue(const std::string&, int);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_OPEN)

}  // namespace detail

std::vector<std::string> devices() {
  std::vector<std::string> found{"cpu"};
  for (const detail::Kind& kind : detail::kinds()) {
    try {
      const std::size_t count = kind.driver == nullptr ? 0 : kind.driver->list().size();
      for (std::size_t i = 0; i < count; ++i) found.push_back(detail::message(kind.name, ":", i));
    } catch (const DeviceError&) {
      continue;  // describe_device gives the reason
    }
  }
  return found;
}

std::string describe_device(const std::string& device) {
  const detail::Address address = detail::parse(device);
  if (address.kind != nullptr) return detail::describe(address);
  return detail::message("this processor, with the ", detail::default_kernels().name, " kernels");
}

}  // namespace lowspan
