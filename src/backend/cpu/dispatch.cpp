#include "backend/cpu/current.hpp"

#include <cstdlib>
#include <string>
#include <string_view>

#include "core/message.hpp"

namespace lowspan::detail {

// clang-format off
namespace avx512 { extern const Kernels kernels; }
namespace avx2 { extern const Kernels kernels; }
namespace neon { extern const Kernels kernels; }
namespace portable { extern const Kernels kernels; }
// clang-format on

const std::vector<const Kernels*>& supported_kernels() {
  static const std::vector<const Kernels*> supported = [] {
    std::vector<const Kernels*> found;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512f")) found.push_back(&avx512::kernels);
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
      found.push_back(&avx2::kernels);
    }
#elif defined(__aarch64__)
    found.push_back(&neon::kernels);
#endif
    found.push_back(&portable::kernels);
    return found;
  }();
  return supported;
}

const Kernels& default_kernels() {
  const char* wanted = std::getenv("LOWSPAN_KERNEL");
  if (wanted == nullptr || *wanted == '\0') return *supported_kernels().front();
  std::string names;
  for (const Kernels* kernels : supported_kernels()) {
    if (std::string_view(wanted) == kernels->name) return *kernels;
    names += message(names.empty() ? "" : ", ", kernels->name);
  }
  throw std::invalid_argument(
      message("LOWSPAN_KERNEL is '", wanted, "', but this processor runs only: ", names));
}

}  // namespace lowspan::detail
