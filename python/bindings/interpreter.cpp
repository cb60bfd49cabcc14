#include "interpreter.hpp"

#include <atomic>
#include <stdexcept>
#include <utility>

#include "backend/sleep.hpp"

namespace lowspan::python {
namespace {

/// The state of this thread while it is in a call without the GIL.
thread_local PyThreadState* released_state = nullptr;
/// Python runs signal handlers on its main thread alone, so no other needs the GIL to look.
thread_local bool is_main_thread = false;

/// The threads that are in a call without the GIL.
std::atomic<int> working_threads = 0;
/// The living threads, other than the main one, that have ever made a call.
std::atomic<int> other_callers = 0;
std::atomic<bool> interpreter_has_ended = false;

struct OtherCaller {
  OtherCaller() { ++other_callers; }
  OtherCaller(const OtherCaller&) = delete;
  OtherCaller& operator=(const OtherCaller&) = delete;
  ~OtherCaller() { --other_callers; }
};

/// Calls a function of Python's that may wait for the GIL. Once Python is ending, it ends a daemon
/// thread there by unwinding its stack, which neither nanobind nor an OpenMP region survives. Such
/// a thread sleeps here until the process ends, as it does by itself from Python 3.14 on.
template <class Function>
[[gnu::noinline]] void sleeping_if_ended(const Function& function) {
  struct Sleeper {
    bool has_returned = false;
    ~Sleeper() {
      while (!has_returned) detail::sleep_for(std::chrono::hours(1));
    }
  } sleeper;
  function();
  sleeper.has_returned = true;
}

void release_gil() {
  ++working_threads;
  released_state = PyEval_SaveThread();
}

void take_gil() {
  --working_threads;
  sleeping_if_ended([] { PyEval_RestoreThread(std::exchange(released_state, nullptr)); });
}

void check_interpreter() {
  if (interpreter_has_ended) throw std::runtime_error("Python has ended");
  if (!is_main_thread) return;
  const WithGil held;
  if (PyErr_CheckSignals() != 0) throw nb::python_error();
}

/// The exit of the process destroys what a call works with, such as OpenBLAS's buffers.
void end_calls() {
  interpreter_has_ended = true;
  while (working_threads > 0) detail::sleep_for(std::chrono::milliseconds(1));
}

}  // namespace

void watch_interpreter() {
  // Python makes a pending call on its main thread, whichever thread imports the module.
  Py_AddPendingCall([](void*) { return is_main_thread = true, 0; }, nullptr);
  interpreter_has_ended = false;
  Py_AtExit(end_calls);
  // What a daemon thread holds is never freed, and nanobind would report that as a leak.
  nb::module_::import_("atexit").attr("register")(nb::cpp_function([] {
    if (other_callers > 0) nb::set_leak_warnings(false);
  }));
  const nb::object at_fork =
      nb::getattr(nb::module_::import_("os"), "register_at_fork", nb::none());
  if (at_fork.is_none()) return;
  at_fork(nb::arg("after_in_child") = nb::cpp_function([] {
            is_main_thread = true;
            working_threads = 0;
          }));
}

WithoutGil::WithoutGil() : interrupts_(check_interpreter), outer_state_(released_state) {
  if (!is_main_thread) thread_local const OtherCaller counted;
  release_gil();
}

// There is an outer state if nanobind has taken the GIL itself, to free an object that made a call.
WithoutGil::~WithoutGil() {
  take_gil();
  released_state = outer_state_;
}

WithGil::WithGil() : was_released_(released_state != nullptr) {
  if (was_released_) take_gil();
}

WithGil::~WithGil() {
  if (was_released_) release_gil();
}

nb::object call_with_tuple(nb::handle function, const nb::tuple& arguments) {
  PyObject* result = nullptr;
  sleeping_if_ended([&] { result = PyObject_CallObject(function.ptr(), arguments.ptr()); });
  if (result == nullptr) throw nb::python_error();
  return nb::steal(result);
}

}  // namespace lowspan::python
