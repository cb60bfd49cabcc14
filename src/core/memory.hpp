#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <string>

#include "core/operand.hpp"

namespace lowspan::detail {

/// Allocations of this size and more ask the system for pages of this size.
inline constexpr std::size_t huge_page = std::size_t{2} << 20;

/// The size of a matrix in bytes. Throws OutOfMemory if that overflows.
std::size_t matrix_bytes(Index rows, Index cols, std::size_t element_size);

/// The bytes that this process may use: the least of the host's memory, its container's limit and
/// its own.
std::size_t memory_limit();

/// Whether the process's own limits, such as `ulimit -v`, leave room to map this much more.
bool has_room(std::size_t bytes);

/// Throws OutOfMemory if the host or the container has less than this in all.
void require_memory(std::size_t bytes);

/// Uninitialised host memory on a cache line. Throws OutOfMemory.
std::shared_ptr<void> allocate_host_bytes(std::size_t bytes);

template <class T>
Matrix<T> matrix_in(std::shared_ptr<void> memory, Index rows, Index cols, Order order) {
  const View<T> view(static_cast<T*>(memory.get()), rows, cols, order);
  return {view, std::move(memory)};
}

/// An uninitialised matrix on the host.
template <class T>
Matrix<T> host_matrix(Index rows, Index cols, Order order = Order::column_major) {
  return matrix_in<T>(allocate_host_bytes(matrix_bytes(rows, cols, sizeof(T))), rows, cols, order);
}

/// A distance between columns that is an odd number of cache lines, which spreads them over the
/// sets.
template <class T>
constexpr Index padded_length(Index length) {
  constexpr Index line = 64 / sizeof(T);
  return (ceil_div(length, line) | 1) * line;
}

/// An uninitialised column-major matrix on the host with columns that far apart.
template <class T>
Matrix<T> aligned_lines(Index rows, Index cols) {
  const Matrix<T> padded = host_matrix<T>(padded_length<T>(rows), cols);
  return {padded.row_range(0, rows), padded.owner()};
}

}  // namespace lowspan::detail
