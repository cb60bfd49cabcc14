// From stored numbers of any encoding to the type that is computed in.

#include "backend/cpu/kernels/simd.hpp"

namespace lowspan::detail::LOWSPAN_ISA {
namespace {

struct Half {
  using Bits = std::uint16_t;

  // A subnormal half goes through an integer, since a subnormal float would be slow.
  __attribute__((always_inline)) static float value(Bits bits) {
    const std::int32_t size = bits & 0x7fff;
    const std::int32_t normal = (size << 13) + (size >= 0x7c00 ? 0x70000000 : 0x38000000);
    const auto small = __builtin_bit_cast(std::int32_t, static_cast<float>(size) * 0x1p-24F);
    const std::int32_t is_small = size < 0x400 ? -1 : 0;
    const auto magnitude = static_cast<std::uint32_t>((small & is_small) | (normal & ~is_small));
    return __builtin_bit_cast(float, magnitude | static_cast<std::uint32_t>(bits & 0x8000) << 16);
  }
};

struct BrainFloat {
  using Bits = std::uint16_t;

  __attribute__((always_inline)) static float value(Bits bits) {
    return __builtin_bit_cast(float, static_cast<std::uint32_t>(bits) << 16);
  }
};

struct Boolean {
  using Bits = std::uint8_t;

  // A carry, unlike a comparison, leaves the loop to vectors.
  __attribute__((always_inline)) static std::int32_t value(Bits bits) { return (bits + 255) >> 8; }
};

template <class Number>
struct Native {
  using Bits = Number;

  __attribute__((always_inline)) static Number value(Number number) { return number; }
};

template <class R, class Format>
void decode_as(const Decode<R>& d) {
  const auto* __restrict from = static_cast<const typename Format::Bits*>(d.from);
  const double* __restrict shifts = d.shifts;
  const double* __restrict factors = d.factors;
  R* __restrict to = d.to;
  const Index count = d.count;
  const double scale = d.scale;
  const double shift = d.shift;
  const R tiny = d.tiny;
  const auto kept = [tiny](double exact) __attribute__((always_inline)) {
    const auto value = static_cast<R>(exact);
    return (value < 0 ? -value : value) < tiny ? R(0) : value;
  };
  const auto at = [from](Index i) __attribute__((always_inline)) {
    return static_cast<double>(Format::value(from[i]));
  };
  // A mask of bits, unlike a branch, leaves the loop to vectors.
  const auto mapped = [&](double x, Index i) __attribute__((always_inline)) {
    const auto bits = __builtin_bit_cast(std::int64_t, (x - shifts[i]) * factors[i] * scale);
    return kept(__builtin_bit_cast(double, bits&(factors[i] != 0 ? -1 : 0)));
  };
  if (scale == 0) {
    for (Index i = 0; i < count; ++i) to[i] = 0;
  } else if (d.stride != 1) {
    for (Index i = 0; i < count; ++i) {
      const double x = at(i * d.stride);
      to[i] = factors != nullptr ? mapped(x, i)
                                 : kept((x - (shifts != nullptr ? shifts[i] : shift)) * scale);
    }
  } else if (factors != nullptr && !d.drops && scale == 1) {
    for (Index i = 0; i < count; ++i) to[i] = kept((at(i) - shifts[i]) * factors[i]);
  } else if (factors != nullptr) {
    for (Index i = 0; i < count; ++i) to[i] = mapped(at(i), i);
  } else if (shifts != nullptr) {
    for (Index i = 0; i < count; ++i) to[i] = kept((at(i) - shifts[i]) * scale);
  } else if ((sizeof(*from) <= 2 || (d.encoding == Encoding::float32 && tiny == 0)) && shift == 0 &&
             scale > 0x1p-60 && scale < 0x1p60 && static_cast<R>(scale) == scale) {
    // These are exact in R, so their product rounds as it would by way of double precision.
    const auto factor = static_cast<R>(scale);
    for (Index i = 0; i < count; ++i) to[i] = factor * static_cast<R>(Format::value(from[i]));
  } else if (scale != 1 || shift != 0 || tiny != 0) {
    for (Index i = 0; i < count; ++i) to[i] = kept((at(i) - shift) * scale);
  } else {
    for (Index i = 0; i < count; ++i) to[i] = static_cast<R>(Format::value(from[i]));
  }
}

}  // namespace

template <class R>
void decode(const Decode<R>& d) {
  // In the order of `Encoding`.
  constexpr void (*by_encoding[])(const Decode<R>&) = {decode_as<R, Native<std::int8_t>>,
                                                       decode_as<R, Native<std::int16_t>>,
                                                       decode_as<R, Native<std::int32_t>>,
                                                       decode_as<R, Native<std::int64_t>>,
                                                       decode_as<R, Native<std::uint8_t>>,
                                                       decode_as<R, Native<std::uint16_t>>,
                                                       decode_as<R, Native<std::uint32_t>>,
                                                       decode_as<R, Native<std::uint64_t>>,
                                                       decode_as<R, Half>,
                                                       decode_as<R, BrainFloat>,
                                                       decode_as<R, Native<float>>,
                                                       decode_as<R, Native<double>>,
                                                       decode_as<R, Boolean>};
  by_encoding[static_cast<int>(d.encoding)](d);
}

template void decode(const Decode<float>&);
template void decode(const Decode<double>&);

}  // namespace lowspan::detail::LOWSPAN_ISA
