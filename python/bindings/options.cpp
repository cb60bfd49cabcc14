#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include <sstream>

#include "bindings.hpp"
#include "core/keywords.hpp"

namespace lowspan::python {
namespace {

/// Calls `callback` unless it is None; the caller keeps it alive. Since a callback may throw, this
/// is also where work on a device, or on a sharded QB, is interrupted.
auto observer(nb::handle callback) {
  return [callback](const Progress& progress) {
    detail::Interrupts::poll_always();
    if (callback.is_none()) return true;
    const WithGil held;
    return nb::cast<bool>(call_python(callback, progress.rank, progress.max_rank, progress.error,
                                      progress.rel_error));
  };
}

/// Tells the package how to convert a keyword, and the command how to parse its flag.
template <class Value>
const char* kind_of(const std::optional<Value>& /*value*/) {
  if (std::is_enum_v<Value>) return "choice";
  if (std::is_same_v<Value, bool>) return "flag";
  if (std::is_floating_point_v<Value>) return "real";
  if (std::is_same_v<Value, std::uint64_t>) return "uint64";
  if (std::is_integral_v<Value>) return sizeof(Value) == 8 ? "int64" : "int32";
  return "text";
}

}  // namespace

void bind_options(nb::module_& module) {
  nb::class_<std::ostringstream>(module, "Text")
      .def(nb::init<>())
      .def("str", [](const std::ostringstream& text) { return text.str(); });

  nb::class_<Options> bound(module, "Options", nb::dynamic_attr());
  nb::dict keywords;
  detail::for_each_keyword([&]<class Field>(Field Options::* member, const detail::Keyword& row) {
    keywords[row.name] = nb::make_tuple(kind_of(std::optional(Field{})), row.choices, row.in_c);
    if constexpr (std::is_enum_v<Field>) {
      // Python passes the index of a choice.
      bound.def_prop_rw(
          row.name, [member](const Options& options) { return static_cast<int>(options.*member); },
          [member](Options& options, int index) { options.*member = static_cast<Field>(index); });
    } else {
      bound.def_rw(row.name, member);
    }
  });
  module.attr("keywords") = keywords;
  bound
      .def(nb::init<>())
      // The pointer owns nothing, so a result that outlives the options holds the communicator.
      .def_prop_rw(
          "comm", [](const Options& options) { return options.comm.get(); },
          [](Options& options, Communicator& comm) {
            options.comm = {std::shared_ptr<void>(), &comm};
          },
          nb::for_getter(nb::rv_policy::reference), nb::for_setter(Holds<1, 2>()))
      .def(
          "trace", [](Options& options, std::ostringstream& text) { options.timeline = &text; },
          Holds<1, 2>())
      .def(
          "observe",
          [](Options& options, nb::handle callback) { options.progress = observer(callback); },
          nb::arg("callback").none(), Holds<1, 2>());
}

}  // namespace lowspan::python
