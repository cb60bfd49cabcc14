#pragma once

// All traffic between a running call and the interpreter: the GIL, signals, and Python's own end.
// The bindings use these in place of nanobind's guards and calls, which abort the process when
// Python ends a daemon thread inside them.

#include <nanobind/nanobind.h>

#include "backend/interrupts.hpp"

namespace lowspan::python {

namespace nb = nanobind;

/// Arranges for forks and for the end of the interpreter. The module calls it once.
void watch_interpreter();

/// While it lives, the calling thread is without the GIL, and can be interrupted: the main thread
/// by a signal handler that raises, and any other by the end of the interpreter.
class WithoutGil {
 public:
  WithoutGil();
  WithoutGil(const WithoutGil&) = delete;
  WithoutGil& operator=(const WithoutGil&) = delete;
  ~WithoutGil();

 private:
  detail::Interrupts interrupts_;
  PyThreadState* outer_state_;
};

/// While it lives, the thread that made the call has the GIL, whether or not it had it before.
class WithGil {
 public:
  WithGil();
  WithGil(const WithGil&) = delete;
  WithGil& operator=(const WithGil&) = delete;
  ~WithGil();

 private:
  bool was_released_;
};

template <class Work>
auto without_gil(const Work& work) {
  const WithoutGil released;
  return work();
}

nb::object call_with_tuple(nb::handle function, const nb::tuple& arguments);

/// Calls a Python function, with the GIL.
template <class... Arguments>
nb::object call_python(nb::handle function, Arguments&&... arguments) {
  return call_with_tuple(function, nb::make_tuple(std::forward<Arguments>(arguments)...));
}

}  // namespace lowspan::python
