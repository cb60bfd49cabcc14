#include <nanobind/stl/optional.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>

#include <chrono>
#include <sstream>

#include "bindings.hpp"

namespace lowspan::python {
namespace {

/// Checks for Ctrl-C between blocks, and calls `callback` unless it is None. The caller keeps the
/// callback alive. Taking the GIL can mean a wait, so without a callback that is done rarely.
class Observer {
 public:
  explicit Observer(nb::handle callback) : callback_(callback) {}

  bool operator()(const Progress& progress) {
    const auto now = std::chrono::steady_clock::now();
    if (callback_.is_none() && now - last_ < std::chrono::milliseconds(50)) return true;
    last_ = now;
    const nb::gil_scoped_acquire acquired;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
    return callback_.is_none() || nb::cast<bool>(callback_(progress.rank, progress.max_rank,
                                                           progress.error, progress.rel_error));
  }

 private:
  nb::handle callback_;
  std::chrono::steady_clock::time_point last_ = std::chrono::steady_clock::now();
};

}  // namespace

void bind_options(nb::module_& module) {
  nb::enum_<Norm>(module, "Norm").value("fro", Norm::frobenius).value("spectral", Norm::spectral);
  nb::enum_<Sampling>(module, "Sampling")
      .value("auto", Sampling::automatic)
      .value("gaussian", Sampling::gaussian)
      .value("krylov", Sampling::krylov);

  nb::enum_<Missing>(module, "Missing").value("raise", Missing::raise).value("drop", Missing::drop);
  nb::enum_<Schedule>(module, "Schedule")
      .value("auto", Schedule::automatic)
      .value("sequential", Schedule::sequential)
      .value("overlapped", Schedule::overlapped);
  nb::class_<std::ostringstream>(module, "Text")
      .def(nb::init<>())
      .def("str", [](const std::ostringstream& text) { return text.str(); });

  nb::class_<Options>(module, "Options")
      .def(nb::init<>())
      .def_rw("rtol", &Options::rtol)
      .def_rw("atol", &Options::atol)
      .def_rw("residual_tol", &Options::residual_tol)
      .def_rw("rank", &Options::rank)
      .def_rw("max_rank", &Options::max_rank)
      .def_rw("norm", &Options::norm)
      .def_rw("sampling", &Options::sampling)
      .def_rw("power_iters", &Options::power_iters)
      .def_rw("block_size", &Options::block_size)
      .def_rw("seed", &Options::seed)
      .def_rw("overwrite", &Options::overwrite)
      .def_rw("threads", &Options::threads)
      .def_rw("variance", &Options::variance)
      .def_rw("device", &Options::device)
      .def_rw("schedule", &Options::schedule)
      .def_rw("device_panels", &Options::device_panels)
      .def_rw("missing", &Options::missing)
      .def_rw("scale", &Options::scale)
      .def_rw("comm", &Options::comm)
      .def(
          "trace", [](Options& options, std::ostringstream& text) { options.timeline = &text; },
          nb::keep_alive<1, 2>())
      .def(
          "observe",
          [](Options& options, nb::handle callback) { options.progress = Observer(callback); },
          nb::arg("callback").none(), nb::keep_alive<1, 2>());
}

}  // namespace lowspan::python
