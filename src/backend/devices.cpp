#include "backend/devices.hpp"

#include <array>
#include <charconv>

#include "backend/cpu/cpu_queue.hpp"
#include "backend/device/device_queue.hpp"
#include "backend/host.hpp"
#include "core/message.hpp"
#include "lowspan/errors.hpp"

namespace lowspan {
namespace detail {
namespace {

const std::array drivers{&cuda_driver, &opencl_driver};

struct Address {
  /// Null for the CPU.
  const Driver* driver = nullptr;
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
  for (const Driver* driver : drivers) {
    if (valid && device.substr(0, colon) == driver->kind) return {driver, index};
  }
  throw std::invalid_argument(
      message("device is '", device, "', but must be 'cpu', 'cuda[:i]' or 'opencl[:i]'"));
}

std::string name_of(const Address& address) {
  return address.driver == nullptr ? "cpu" : message(address.driver->kind, ":", address.index);
}

std::string describe(const Address& address) {
  try {
    const std::vector<DeviceEntry> entries = address.driver->list();
    if (address.index >= std::ssize(entries))
      throw DeviceError(message("the number of such devices is ", entries.size()));
    const DeviceEntry& entry = entries[address.index];
    if (!entry.obstacle.empty()) throw DeviceError(message(entry.name, " ", entry.obstacle));
    return entry.name;
  } catch (const DeviceError& error) {
    throw DeviceError(message("device ", name_of(address), " is not available: ", error.what()));
  }
}

std::vector<DeviceEntry> entries_or_none(const Driver& driver) {
  try {
    return driver.list();
  } catch (const DeviceError&) {
    return {};  // describe_device gives the reason
  }
}

}  // namespace

std::string canonical_device(const std::string& device) { return name_of(parse(device)); }

template <class T>
std::unique_ptr<Queue<T>> open_queue(const std::string& device) {
  const Address address = parse(device);
  if (address.driver == nullptr) return std::make_unique<CpuQueue<T>>();
  describe(address);
  return std::make_unique<DeviceQueue<T>>(borrow_stream(*address.driver, address.index));
}

#define LOWSPAN_OPEN(T) template std::unique_ptr<Queue<T>> open_queue(const std::string&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_OPEN)

std::vector<std::string> candidate_devices() {
  std::vector<std::string> found{"cpu"};
  for (const Driver* driver : drivers) {
    const int count = std::max(static_cast<int>(entries_or_none(*driver).size()), 1);
    for (int index = 0; index < count; ++index) found.push_back(name_of({driver, index}));
  }
  return found;
}

std::vector<std::string> device_versions(const std::string& device) {
  const Address address = parse(device);
  if (address.driver == nullptr) return {};
  describe(address);
  return address.driver->versions(address.index);
}

}  // namespace detail

std::vector<std::string> devices() {
  std::vector<std::string> found{"cpu"};
  for (const detail::Driver* driver : detail::drivers) {
    const std::vector<detail::DeviceEntry> entries = detail::entries_or_none(*driver);
    for (int index = 0; index < std::ssize(entries); ++index) {
      if (entries[index].obstacle.empty()) found.push_back(detail::name_of({driver, index}));
    }
  }
  return found;
}

std::string describe_device(const std::string& device) {
  const detail::Address address = detail::parse(device);
  if (address.driver != nullptr) return detail::describe(address);
  return detail::message("this processor, with the ", detail::kernel_name(), " kernels");
}

void release_device_memory() { detail::empty_stream_pools(); }

}  // namespace lowspan
