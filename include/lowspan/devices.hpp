#pragma once

#include <string>
#include <vector>

#include "lowspan/export.h"

namespace lowspan {

/// What can run here: "cpu", then "cuda:0", "opencl:0" and so on for each usable device.
LOWSPAN_API std::vector<std::string> devices();

/// The maker's name for a device. Throws DeviceError, with the reason, if it cannot be used.
LOWSPAN_API std::string describe_device(const std::string& device);

/// Frees the streams, handles and memory that lowspan keeps on devices from call to call. Results
/// and calls that are under way keep theirs.
LOWSPAN_API void release_device_memory();

}  // namespace lowspan
