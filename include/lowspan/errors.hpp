#pragma once

#include <new>
#include <stdexcept>
#include <string>

namespace lowspan {

// Bad values raise std::invalid_argument.

/// The job needs more host memory than there is.
class OutOfMemory : public std::bad_alloc {
 public:
  explicit OutOfMemory(const std::string& message) : message_(message) {}
  const char* what() const noexcept override { return message_.what(); }

 private:
  std::runtime_error message_;  // copies without throwing
};

}  // namespace lowspan
