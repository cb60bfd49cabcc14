#pragma once

#include <new>
#include <stdexcept>
#include <string>

#include "lowspan/export.h"

namespace lowspan {

// Bad values raise std::invalid_argument.

/// A device is absent, has run out of memory, or has failed.
class LOWSPAN_API DeviceError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The job needs more host memory than there is.
class LOWSPAN_API OutOfMemory : public std::bad_alloc {
 public:
  explicit OutOfMemory(const std::string& message) : message_(message) {}
  const char* what() const noexcept override { return message_.what(); }

 private:
  std::runtime_error message_;  // copies without throwing
};

}  // namespace lowspan
