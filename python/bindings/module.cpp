#include "backend/host.hpp"
#include "bindings.hpp"
#include "core/memory.hpp"

NB_MODULE(_core, module) {
  using namespace lowspan::python;
  borrow_scipy_lapack();
  watch_interpreter();
  module.attr("version") = LOWSPAN_VERSION;
  module.def("kernel", [] { return lowspan::detail::kernel_name(); });
  module.def("memory_limit", &lowspan::detail::memory_limit);
  bind_team(module);
  bind_devices(module);
  bind_communicator(module);
  bind_options(module);
  bind_inputs(module);
  bind_moments(module);
  bind_factorizations(module);
  bind_streams(module);
}
