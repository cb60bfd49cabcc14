#include "bindings.hpp"

namespace lowspan::python {
namespace {

template <class T>
void bind_for(nb::module_& module) {
  module.def(
      "change_basis",
      [](const ArrayIn<T>& overlap, const ArrayIn<T>& first, const ArrayIn<T>& second,
         const ArrayIn<T>& prior) {
        const Moments<T> moved = without_gil([&] {
          return change_basis(view_of(overlap), view_of(first), view_of(second), view_of(prior));
        });
        return nb::make_tuple(to_array(moved.first), to_array(moved.second));
      },
      nb::arg("overlap").noconvert(), nb::arg("first").noconvert(), nb::arg("second").noconvert(),
      nb::arg("prior").noconvert());
}

}  // namespace

void bind_moments(nb::module_& module) {
  bind_for<float>(module);
  bind_for<double>(module);
}

}  // namespace lowspan::python
