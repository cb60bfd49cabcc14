#pragma once

#include <memory>
#include <string>
#include <vector>

#include "backend/queue.hpp"
#include "lowspan/devices.hpp"

namespace lowspan::detail {

/// The name with its index spelt out: "cuda" becomes "cuda:0". Throws if it names no device.
std::string canonical_device(const std::string& device);

/// A queue on the named device. Throws DeviceError if that is absent; nothing stands in for it.
template <class T>
std::unique_ptr<Queue<T>> open_queue(const std::string& device);

/// Every device that a driver knows, usable or not, and the first of each kind that has none.
std::vector<std::string> candidate_devices();

/// The driver and libraries behind a device, a line each. Throws as `describe_device` does.
std::vector<std::string> device_versions(const std::string& device);

}  // namespace lowspan::detail
