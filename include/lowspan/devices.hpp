#pragma once

#include <string>
#include <vector>

namespace lowspan {

/// What can run here: "cpu", then "cuda:0", "opencl:0" and so on for each usable device.
std::vector<std::string> devices();

/// The maker's name for a device. Throws DeviceError, with the reason, if it cannot be used.
std::string describe_device(const std::string& device);

}  // namespace lowspan
