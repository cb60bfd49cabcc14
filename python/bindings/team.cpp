#include "backend/team.hpp"

#include <nanobind/stl/vector.h>

#include "bindings.hpp"

namespace lowspan::python {

void bind_team(nb::module_& module) {
  module.def("default_threads", detail::default_threads);
  module.def("rehearse", [](int threads, const nb::callable& call) {
    detail::Rehearsal rehearsal(threads);
    call_python(call);
    nb::list loops;
    for (const detail::Rehearsal::Loop& loop : rehearsal.loops())
      loops.append(
          nb::make_tuple(loop.work.name, loop.work.bytes, loop.serial_seconds, loop.task_seconds));
    return loops;
  });
}

}  // namespace lowspan::python
