#include "core/control_group.hpp"

#include <algorithm>
#include <climits>
#include <cmath>
#include <cstdint>
#include <fstream>

namespace lowspan::detail {
namespace {

/// A group without a limit has no such file, or the word "max" or -1 in it.
double limit_in(std::istream&& file) {
  double limit = 0;
  return file >> limit && limit >= 0 ? limit : HUGE_VAL;
}

/// The least `read(folder, is_version_2)` over the groups of a controller, each up to the root. A
/// line of the membership is "number:controllers:group", and version 2 names no controllers.
template <class Read>
double least_limit(const ControlGroups& groups, const std::string& controller, const Read& read) {
  double least = HUGE_VAL;
  std::ifstream lines(groups.membership);
  for (std::string number, names, group; std::getline(lines, number, ':') &&
                                         std::getline(lines, names, ':') &&
                                         std::getline(lines, group);) {
    if (!names.empty() && (',' + names + ',').find(',' + controller + ',') == std::string::npos)
      continue;
    const std::string mount = names.empty() ? groups.mount : groups.mount + '/' + controller;
    for (;; group.erase(group.rfind('/'))) {
      least = std::min(least, read(mount + group + '/', names.empty()));
      if (group.find('/') == std::string::npos) break;
    }
  }
  return least;
}

}  // namespace

std::size_t ControlGroups::memory() const {
  const double bytes = least_limit(*this, "memory", [](const std::string& folder, bool version_2) {
    return limit_in(std::ifstream(folder + (version_2 ? "memory.max" : "memory.limit_in_bytes")));
  });
  return bytes < 0x1p63 ? static_cast<std::size_t>(bytes) : SIZE_MAX;
}

int ControlGroups::processors() const {
  const double share = least_limit(*this, "cpu", [](const std::string& folder, bool version_2) {
    double quota = 0;
    double period = 0;
    if (version_2) {
      std::ifstream(folder + "cpu.max") >> quota >> period;
    } else {
      std::ifstream(folder + "cpu.cfs_quota_us") >> quota;
      std::ifstream(folder + "cpu.cfs_period_us") >> period;
    }
    return quota > 0 && period > 0 ? quota / period : HUGE_VAL;
  });
  return share < INT_MAX ? static_cast<int>(std::ceil(share)) : INT_MAX;
}

}  // namespace lowspan::detail
