#include <nanobind/stl/optional.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>

#include "bindings.hpp"
#include "comm/collectives.hpp"

namespace lowspan::python {
namespace {

/// Sums through a Python function, which reduces a NumPy vector in place.
class PythonCommunicator final : public Communicator {
 public:
  PythonCommunicator(int rank, int size, nb::handle reduce)
      : rank_(rank), size_(size), reduce_(reduce) {}

  int rank() const override { return rank_; }
  int size() const override { return size_; }
  void sum(std::span<float> values) override { reduce(values); }
  void sum(std::span<double> values) override { reduce(values); }

 private:
  template <class R>
  void reduce(std::span<R> values) {
    if (values.empty()) return;
    const nb::gil_scoped_acquire acquired;
    reduce_(
        nb::ndarray<nb::numpy, R>(values.data(), {values.size()}).cast(nb::rv_policy::reference));
  }

  int rank_;
  int size_;
  nb::handle reduce_;
};

}  // namespace

void bind_communicator(nb::module_& module) {
  const nb::class_<Communicator> base(module, "AnyCommunicator");
  nb::class_<PythonCommunicator, Communicator>(module, "Communicator")
      .def(nb::init<int, int, nb::handle>(), nb::keep_alive<1, 4>())
      .def("size", &PythonCommunicator::size)
      .def(
          "agree",
          [](PythonCommunicator& comm, const std::optional<std::string>& fault) {
            detail::together(&comm, [&] {
              if (fault) throw std::invalid_argument(*fault);
            });
          },
          nb::arg().none());
}

}  // namespace lowspan::python
