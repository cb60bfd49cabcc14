#include <string>

#include "core/message.hpp"
#include "decompose/svd.hpp"
#include "results.hpp"

namespace lowspan::python {
namespace {

std::optional<detail::Method> method_named(std::optional<std::string_view> name) {
  for (const detail::Method method : detail::methods) {
    if (method.name == name) return method;
  }
  detail::require(!name, "there is no method '", name.value_or(""), "'");
  return std::nullopt;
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
    return [member](const Self& self, const AnyArrayIn<T>& x) {
      return to_array(without_gil([&] { return (self.*member)(view_of(x)); }));
    };
  };
  nb::class_<Self>(module, ("QB" + suffix).c_str(), nb::dynamic_attr())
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
      Holds<0, 1>());
}

template <class T, class U>
void bind_pod(nb::module_& module) {
  module.def(
      "pod",
      [](const Input<T>& a, const Input<U>* weights, const Options& options) {
        const SVD<T> result =
            without_gil([&] { return weights ? pod(a, *weights, options) : pod(a, options); });
        nb::dict fields = fields_of(result);
        if (options.center) fields["mean"] = to_array(result.mean);
        return fields;
      },
      nb::arg(), nb::arg().none(), nb::arg());
}

template <class T>
void bind_for(nb::module_& module, const std::string& suffix) {
  bind_qb<T>(module, suffix);
  module.def("range_finder", [](const Input<T>& a, const Options& options) {
    const Range<T> result = without_gil([&] { return range_finder(a, options); });
    return nb::make_tuple(fields_of(result), to_array(result.Q));
  });
  module.def(
      "svd",
      [](const Input<T>& a, const Options& options, std::optional<Index> max_basis,
         std::optional<std::string_view> method) {
        detail::Method chosen;
        const detail::Request settings{
            .max_basis = max_basis, .forced = method_named(method), .chosen = &chosen};
        const SVD<T> result = without_gil([&] { return detail::svd_of(a, options, settings); });
        return nb::make_tuple(fields_of(result), chosen.name);
      },
      nb::arg(), nb::arg(), nb::arg().none(), nb::arg().none());
  bind_pod<T, T>(module);
  if constexpr (!std::is_same_v<T, detail::Wide<T>>) bind_pod<T, detail::Wide<T>>(module);
  module.def("pca", [](const Input<T>& x, const Options& options, bool scores) {
    const PCA<T> result = without_gil([&] { return pca(x, options, scores); });
    nb::dict fields = fields_of(result);
    if (options.scale) fields["scale"] = to_array(result.scale);
    return fields;
  });
  module.def("eigh", [](const Input<T>& a, const Options& options) {
    const Eigh<T> result = without_gil([&] { return eigh(a, options); });
    nb::dict fields = fields_of(result);
    fields["w"] = result.w;
    fields["V"] = to_array(result.V);
    fields["residuals"] = result.residuals;
    return fields;
  });
}

}  // namespace

void bind_factorizations(nb::module_& module) {
  nb::list names;
  for (const detail::Method method : detail::methods) names.append(method.name);
  module.attr("methods") = names;
  for_each_scalar([&]<class T>(const std::string& suffix) { bind_for<T>(module, suffix); });
}

}  // namespace lowspan::python
