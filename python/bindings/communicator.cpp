#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>

#include "bindings.hpp"
#include "comm/collectives.hpp"

namespace lowspan::python {
namespace {

/// Sums through Python functions that work in place: one on a NumPy vector, and one, or None, on a
/// DLPack vector in the order of a CUDA stream.
class PythonCommunicator final : public Communicator {
 public:
  PythonCommunicator(int rank, int size, nb::handle reduce, nb::handle reduce_on_device)
      : rank_(rank), size_(size), reduce_(reduce), reduce_on_device_(reduce_on_device) {}

  int rank() const override { return rank_; }
  int size() const override { return size_; }
  void sum(std::span<float> values) override { reduce(values); }
  void sum(std::span<double> values) override { reduce(values); }
  bool sums_on_device() const override { return !reduce_on_device_.is_none(); }
  void sum_on_device(std::span<float> values, int device, void* stream) override {
    reduce(values, device, stream);
  }
  void sum_on_device(std::span<double> values, int device, void* stream) override {
    reduce(values, device, stream);
  }

 private:
  template <class R>
  void reduce(std::span<R> values, int device, void* stream) {
    const WithGil held;
    const MatrixView<R> column(values.data(), std::ssize(values), 1);
    call_python(reduce_on_device_,
                to_array(Matrix<R>(column, nullptr, "cuda:" + std::to_string(device))),
                reinterpret_cast<std::uintptr_t>(stream));
  }

  template <class R>
  void reduce(std::span<R> values) {
    if (values.empty()) return;
    const WithGil held;
    call_python(
        reduce_,
        nb::ndarray<nb::numpy, R>(values.data(), {values.size()}).cast(nb::rv_policy::reference));
  }

  int rank_;
  int size_;
  nb::handle reduce_;
  nb::handle reduce_on_device_;
};

}  // namespace

void bind_communicator(nb::module_& module) {
  const nb::class_<Communicator> base(module, "AnyCommunicator");
  nb::class_<PythonCommunicator, Communicator>(module, "Communicator", nb::dynamic_attr())
      .def(nb::init<int, int, nb::handle, nb::handle>(), nb::arg(), nb::arg(), nb::arg(),
           nb::arg().none(), Holds<1, 4>(), Holds<1, 5>())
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
