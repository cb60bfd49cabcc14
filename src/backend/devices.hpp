#pragma once

#include <memory>
#include <string>

#include "backend/queue.hpp"
#include "lowspan/devices.hpp"

namespace lowspan::detail {

/// The name with its index spelt out: "cuda" becomes "cuda:0". Throws if it names no device.
std::string canonical_device(const std::string& device);

/// A queue on the named device. Throws DeviceError if that is absent; nothing stands in for it.
template <class T>
std::unique_ptr<Queue<T>> open_queue(const std::string& device, int threads);

}  // namespace lowspan::detail
