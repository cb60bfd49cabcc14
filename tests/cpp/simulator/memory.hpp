#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

namespace simulator {

/// The host memory behind `bytes` at a device address, which must lie in one live allocation.
std::shared_ptr<char> resolve(std::uintptr_t address, std::size_t bytes);

/// The same for a column-major matrix.
template <class T>
std::shared_ptr<T> resolve_matrix(const void* address, std::int64_t rows, std::int64_t cols,
                                  std::int64_t ld) {
  const auto entries =
      static_cast<std::size_t>(rows == 0 || cols == 0 ? 0 : (cols - 1) * ld + rows);
  return std::reinterpret_pointer_cast<T>(
      resolve(reinterpret_cast<std::uintptr_t>(address), entries * sizeof(T)));
}

}  // namespace simulator
