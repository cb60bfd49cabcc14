#pragma once

#include <cstdint>

namespace lowspan::detail {

/// How a real number is stored. Integers come first, signed and then unsigned, by size.
enum class Encoding {
  int8,
  int16,
  int32,
  int64,
  uint8,
  uint16,
  uint32,
  uint64,
  float16,
  bfloat16,
  float32,
  float64,
  /// A byte that stands for 1 unless it is zero.
  boolean,
};

/// A borrowed dense matrix on the host, whose entries need not have the type that is computed in.
/// Strides count entries, and a complex entry is two numbers.
struct EncodedView {
  const void* data = nullptr;
  Encoding encoding = Encoding::float64;
  bool complex = false;
  std::int64_t rows = 0;
  std::int64_t cols = 0;
  std::int64_t row_stride = 1;
  std::int64_t col_stride = 1;
};

}  // namespace lowspan::detail
