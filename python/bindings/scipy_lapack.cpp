// LAPACK's routines as SciPy exports them, so that the module needs no BLAS of its own.

#include <map>
#include <stdexcept>
#include <string>
#include <string_view>

#include "backend/lapack/lapack.hpp"
#include "bindings.hpp"

namespace lowspan {
namespace {

std::map<std::string, void*, std::less<>>& routines() {
  static std::map<std::string, void*, std::less<>> table;
  return table;
}

}  // namespace

void python::borrow_scipy_lapack() {
  const nb::dict exported = nb::module_::import_("scipy.linalg.cython_lapack").attr("__pyx_capi__");
  const std::string_view signature = nb::cast<nb::capsule>(exported["dsterf"]).name();
  if (!signature.starts_with("void (int *")) {
    throw nb::import_error("lowspan needs a SciPy whose LAPACK takes 32-bit integers");
  }
  for (const auto [name, capsule] : exported) {
    routines()[nb::cast<nb::str>(name).c_str()] = nb::cast<nb::capsule>(capsule).data();
  }
}

void* detail::lapack::routine(const char* name) {
  const auto found = routines().find(name);
  if (found == routines().end())
    throw std::runtime_error(std::string("SciPy's LAPACK lacks ") + name);
  return found->second;
}

}  // namespace lowspan
