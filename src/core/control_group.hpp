#pragma once

#include <cstddef>
#include <string>

namespace lowspan::detail {

/// A container's limits: the least of the control groups that the file `membership` lists, and of
/// their parents.
struct ControlGroups {
  std::string membership = "/proc/self/cgroup";
  std::string mount = "/sys/fs/cgroup";

  /// In bytes, or SIZE_MAX.
  std::size_t memory() const;
  /// The quota of CPU time in processors, rounded up, or INT_MAX.
  int processors() const;
};

}  // namespace lowspan::detail
