// LAPACK's routines as the linker finds them.

#include <stdexcept>
#include <string>
#include <string_view>

#include "backend/lapack/lapack.hpp"

#define LOWSPAN_FOUR(X, stem) X(s##stem) X(d##stem) X(c##stem) X(z##stem)
// clang-format off
#define LOWSPAN_ROUTINES(X) \
  LOWSPAN_FOUR(X, gesdd)    \
  LOWSPAN_FOUR(X, potrf)    \
  LOWSPAN_FOUR(X, pstrf)    \
  LOWSPAN_FOUR(X, trtri)    \
  X(dsterf) X(dstedc)
// clang-format on

// Only the addresses are taken here; lapack.cpp knows the signatures.
#define LOWSPAN_DECLARE(name) extern "C" void name##_();
LOWSPAN_ROUTINES(LOWSPAN_DECLARE)

namespace lowspan::detail::lapack {

void* routine(const char* name) {
  const std::string_view wanted = name;
#define LOWSPAN_MATCH(name) \
  if (wanted == #name) return reinterpret_cast<void*>(&name##_);
  LOWSPAN_ROUTINES(LOWSPAN_MATCH)
  throw std::logic_error("no LAPACK routine is linked as " + std::string(name));
}

}  // namespace lowspan::detail::lapack
