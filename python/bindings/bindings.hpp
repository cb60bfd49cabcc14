#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/complex.h>

#include <array>
#include <lowspan/lowspan.hpp>
#include <memory>

namespace lowspan::python {

namespace nb = nanobind;

void borrow_scipy_lapack();
void bind_options(nb::module_& module);
void bind_moments(nb::module_& module);
void bind_factorizations(nb::module_& module);

template <class T>
using ArrayIn = nb::ndarray<const T, nb::ndim<2>, nb::device::cpu>;

template <class T>
MatrixView<const T> view_of(const ArrayIn<T>& a) {
  return MatrixView<const T>::strided(a.data(), a.shape(0), a.shape(1), a.stride(0), a.stride(1));
}

/// Shares the matrix with NumPy. One that owns no memory is a view into `lender`.
template <class T>
nb::object to_array(const Matrix<T>& a, nb::handle lender = {}) {
  nb::object owner = nb::borrow(lender);
  if (a.owner() || !lender.is_valid()) {
    owner = nb::capsule(new std::shared_ptr<void>(a.owner()), [](void* held) noexcept {
      delete static_cast<std::shared_ptr<void>*>(held);
    });
  }
  const std::array shape{static_cast<std::size_t>(a.rows()), static_cast<std::size_t>(a.cols())};
  const std::array strides{a.row_stride(), a.col_stride()};
  return nb::cast(nb::ndarray<nb::numpy, T>(a.data(), 2, shape.data(), owner, strides.data()));
}

template <class Work>
auto without_gil(const Work& work) {
  const nb::gil_scoped_release released;
  return work();
}

}  // namespace lowspan::python
