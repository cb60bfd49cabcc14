#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/complex.h>

#include <array>
#include <lowspan/lowspan.hpp>
#include <memory>

#include "interpreter.hpp"

namespace lowspan::python {

void borrow_scipy_lapack();
void bind_team(nb::module_& module);
void bind_devices(nb::module_& module);
void bind_options(nb::module_& module);
void bind_moments(nb::module_& module);
void bind_inputs(nb::module_& module);
void bind_communicator(nb::module_& module);
void bind_factorizations(nb::module_& module);
void bind_streams(nb::module_& module);

/// Keeps `held` alive as long as `holder`, whose class has `nb::dynamic_attr`. Unlike with
/// `nb::keep_alive`, the garbage collector sees the reference, and can free a cycle through it.
inline void hold(nb::handle holder, nb::handle held) {
  holder.attr("__dict__").attr("setdefault")("_held", nb::list()).attr("append")(held);
}

template <std::size_t Holder, std::size_t Held>
struct Holding {
  static void precall(PyObject** /*args*/, std::size_t /*count*/, void* /*cleanup*/) {}
  static void postcall(PyObject** args, std::size_t /*count*/, nb::handle result) {
    if (result.is_valid()) hold(Holder == 0 ? result : args[Holder - 1], args[Held - 1]);
  }
};
/// The same for the arguments of a bound function, which count from 1. Its result is 0.
template <std::size_t Holder, std::size_t Held>
using Holds = nb::call_policy<Holding<Holder, Held>>;

template <class T>
using ArrayIn = nb::ndarray<const T, nb::ndim<2>, nb::device::cpu>;
/// On the host or on a CUDA device.
template <class T>
using AnyArrayIn = nb::ndarray<const T, nb::ndim<2>>;

template <class T, class... Traits>
MatrixView<const T> view_of(const nb::ndarray<const T, Traits...>& a) {
  return MatrixView<const T>::strided(a.data(), a.shape(0), a.shape(1), a.stride(0), a.stride(1));
}

/// Shares the matrix with NumPy, or by DLPack from a device. One that owns no memory is a view into
/// `lender`.
template <class T>
nb::object to_array(const Matrix<T>& a, nb::handle lender = {}) {
  nb::object owner = nb::borrow(lender);
  if (a.owner() || a.empty() || !lender.is_valid()) {
    owner = nb::capsule(new std::shared_ptr<void>(a.owner()), [](void* held) noexcept {
      delete static_cast<std::shared_ptr<void>*>(held);
    });
  }
  const std::array shape{static_cast<std::size_t>(a.rows()), static_cast<std::size_t>(a.cols())};
  const std::array strides{a.row_stride(), a.col_stride()};
  if (a.device() == "cpu")
    return nb::cast(nb::ndarray<nb::numpy, T>(a.data(), 2, shape.data(), owner, strides.data()));
  const int index = std::stoi(a.device().substr(a.device().find(':') + 1));
  return nb::cast(nb::ndarray<nb::array_api, T>(a.data(), 2, shape.data(), owner, strides.data(),
                                                nb::dtype<T>(), nb::device::cuda::value, index));
}

/// Calls `bind.operator()<T>(suffix)` for each element type.
template <class Bind>
void for_each_scalar(const Bind& bind) {
  bind.template operator()<float>("F32");
  bind.template operator()<double>("F64");
  bind.template operator()<std::complex<float>>("C64");
  bind.template operator()<std::complex<double>>("C128");
}

}  // namespace lowspan::python
