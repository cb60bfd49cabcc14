#pragma once

// Whether a function that lowspan declares itself is called as the vendor's header says. The files
// beside this one are only compiled, by tests/python/devices/test_vendor_libraries.py.

#include <type_traits>

template <class T>
constexpr bool is_whole = std::is_integral_v<T> || std::is_enum_v<T>;

/// A void pointer stands for any pointer, and an integer for any enumeration of its size.
template <class Ours, class Theirs>
constexpr bool passes_alike() {
  if constexpr (std::is_pointer_v<Ours> && std::is_pointer_v<Theirs>) {
    using Target = std::remove_cv_t<std::remove_pointer_t<Ours>>;
    if constexpr (std::is_void_v<Target>) {
      return true;
    } else {
      return passes_alike<Target, std::remove_cv_t<std::remove_pointer_t<Theirs>>>();
    }
  } else {
    return sizeof(Ours) == sizeof(Theirs) && alignof(Ours) == alignof(Theirs) &&
           is_whole<Ours> == is_whole<Theirs> &&
           std::is_floating_point_v<Ours> == std::is_floating_point_v<Theirs> &&
           std::is_pointer_v<Ours> == std::is_pointer_v<Theirs>;
  }
}

template <class Ours, class Theirs>
constexpr bool same_abi = false;

template <class OurResult, class... Ours, class TheirResult, class... Theirs>
  requires(sizeof...(Ours) == sizeof...(Theirs))
constexpr bool same_abi<OurResult(Ours...), TheirResult(Theirs...)> =
    passes_alike<OurResult, TheirResult>() && (passes_alike<Ours, Theirs>() && ...);

static_assert(!same_abi<int(int), int(long)> && !same_abi<int(int), int(int, int)> &&
              !same_abi<int(int*), int(long*)> && !same_abi<int(void*), int(long)> &&
              !same_abi<int(float), int(int)>);

#define SAME_FUNCTION(name, ...) static_assert(same_abi<__VA_ARGS__, decltype(::name)>, #name);
#define SAME_CONSTANT(name, vendors_name, value) \
  static_assert(name == static_cast<int>(vendors_name), #name);
