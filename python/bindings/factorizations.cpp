#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include <string>

#include "bindings.hpp"

namespace lowspan::python {
namespace {

nb::dict fields_of(const Report& report) {
  nb::list history;
  for (const HistoryEntry& entry : report.history)
    history.append(nb::make_tuple(entry.rank, entry.error));
  nb::dict fields;
  fields["rank"] = report.rank;
  fields["error"] = report.error;
  fields["rel_error"] = report.rel_error;
  fields["converged"] = report.converged;
  fields["status"] = to_string(report.status);
  fields["error_is_bound"] = report.error_is_bound;
  fields["history"] = history;
  return fields;
}

template <class T>
void bind_input(nb::module_& module, const std::string& suffix) {
  const nb::class_<Input<T>> type(module, ("Input" + suffix).c_str());
  module.def(
      "dense",
      [](const ArrayIn<T>& array, bool writable, bool disposable) -> Input<T> {
        const MatrixView<const T> a = view_of(array);
        if (!writable) return a;
        const auto mutable_a = MatrixView<T>::strided(const_cast<T*>(a.data()), a.rows(), a.cols(),
                                                      a.row_stride(), a.col_stride());
        return disposable ? Input<T>::disposable(mutable_a) : mutable_a;
      },
      nb::arg("array").noconvert(), nb::arg("writable"), nb::arg("disposable"),
      nb::keep_alive<0, 1>());
}

template <class T>
void bind_qb(nb::module_& module, const std::string& suffix) {
  using Self = QB<T>;
  const auto result_of = [](Matrix<T> (Self::*member)() const) {
    return [member](const Self& self) {
      return to_array(without_gil([&] { return (self.*member)(); }), nb::find(self));
    };
  };
  const auto product_by = [](Matrix<T> (Self::*member)(MatrixView<const T>) const) {
    return [member](const Self& self, const ArrayIn<T>& x) {
      return to_array(without_gil([&] { return (self.*member)(view_of(x)); }));
    };
  };
  nb::class_<Self>(module, ("QB" + suffix).c_str())
      .def("report", [](const Self& self) { return fields_of(self); })
      .def("Q", result_of(&Self::Q))
      .def("B", result_of(&Self::B))
      .def("V", result_of(&Self::V))
      .def("T", result_of(&Self::T))
      .def("apply_q", product_by(&Self::apply_q))
      .def("apply_qh", product_by(&Self::apply_qh))
      .def("extend",
           [](Self& self, const Options& target) { without_gil([&] { self.extend(target); }); });
  module.def(
      "qb",
      [](const Input<T>& a, const Options& options) {
        return without_gil([&] { return qb(a, options); });
      },
      nb::keep_alive<0, 1>());
}

template <class T>
void bind_for(nb::module_& module, const std::string& suffix) {
  bind_input<T>(module, suffix);
  bind_qb<T>(module, suffix);
  module.def("range_finder", [](const Input<T>& a, const Options& options) {
    const Range<T> result = without_gil([&] { return range_finder(a, options); });
    return nb::make_tuple(fields_of(result), to_array(result.Q));
  });
  module.def("svd", [](const Input<T>& a, const Options& options) {
    const SVD<T> result = without_gil([&] { return svd(a, options); });
    return nb::make_tuple(fields_of(result), to_array(result.U), result.s, to_array(result.Vh));
  });
  module.def("eigh", [](const Input<T>& a, const Options& options) {
    const Eigh<T> result = without_gil([&] { return eigh(a, options); });
    return nb::make_tuple(fields_of(result), result.w, to_array(result.V));
  });
}

}  // namespace

void bind_factorizations(nb::module_& module) {
  bind_for<float>(module, "F32");
  bind_for<double>(module, "F64");
  bind_for<std::complex<float>>(module, "C64");
  bind_for<std::complex<double>>(module, "C128");
}

}  // namespace lowspan::python
