// Streams are values here too: each change returns a new one.

#include "results.hpp"
#include "stream/row_stream.hpp"

namespace lowspan::python {
namespace {

template <class W>
void bind_stream(nb::module_& module, const char* name) {
  using Self = detail::RowStream<W>;
  using Single = detail::Single<W>;
  const auto plus = []<class Rows>(std::type_identity<Rows>) {
    return [](const Self& self, const Rows& rows, const Options& run) {
      return without_gil([&] { return self.plus(rows, run); });
    };
  };
  nb::class_<Self>(module, name)
      .def(
          "__init__",
          [](Self* self, const Options& options, bool centres, Index expected_rows,
             Index buffer_rows) {
            detail::StreamTarget target = detail::StreamTarget::of(options, centres);
            target.expected_rows = expected_rows;
            target.buffer_rows = buffer_rows;
            new (self) Self(target);
          },
          nb::arg(), nb::arg(), nb::arg("expected_rows") = 0, nb::arg("buffer_rows") = 0)
      .def_prop_ro("rows", &Self::rows)
      .def_prop_ro("cols", &Self::cols)
      .def("plus", plus(std::type_identity<Input<W>>()))
      .def("plus", plus(std::type_identity<Input<Single>>()))
      .def("plus", plus(std::type_identity<Self>()))
      .def("compacted",
           [](const Self& self, const Options& run) {
             return without_gil([&] { return self.compacted(run); });
           })
      .def("result",
           [](const Self& self, const Options& run) {
             const detail::Sketch<W> sketch = without_gil([&] { return self.whole(run); });
             const auto fields_in = [&]<class T>(T) {
               return fields_of(without_gil([&] { return detail::result_in<T>(sketch, run); }));
             };
             return nb::make_tuple(self.is_single() ? fields_in(Single()) : fields_in(W()),
                                   sketch.spreads);
           })
      .def("saved",
           [](const Self& self) {
             const std::string bytes = without_gil([&] { return self.saved(); });
             return nb::bytes(bytes.data(), bytes.size());
           })
      .def_static("loaded", [](const nb::bytes& bytes) {
        const std::string_view view(bytes.c_str(), bytes.size());
        return without_gil([&] { return Self::loaded(view); });
      });
}

}  // namespace

void bind_streams(nb::module_& module) {
  bind_stream<double>(module, "RealStream");
  bind_stream<std::complex<double>>(module, "ComplexStream");
}

}  // namespace lowspan::python
