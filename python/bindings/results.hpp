#pragma once

// Results as the dictionaries from which Python builds its own.

#include <nanobind/stl/optional.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include "bindings.hpp"

namespace lowspan::python {

/// A copy as an array, since a list of a number for each feature is slow to make.
template <class T>
nb::object to_array(const std::vector<T>& values) {
  auto* const copy = new std::vector<T>(values);
  copy->reserve(1);
  const nb::capsule owner(copy,
                          [](void* held) noexcept { delete static_cast<std::vector<T>*>(held); });
  return nb::cast(nb::ndarray<nb::numpy, T>(copy->data(), {copy->size()}, owner));
}

inline nb::dict fields_of(const Report& report) {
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
  if (!report.kept.empty()) fields["kept"] = report.kept;
  return fields;
}

template <class T>
nb::dict fields_of(const SVD<T>& result) {
  nb::dict fields = fields_of(static_cast<const Report&>(result));
  fields["U"] = to_array(result.U);
  fields["s"] = result.s;
  fields["Vh"] = to_array(result.Vh);
  fields["residuals"] = result.residuals;
  return fields;
}

template <class T>
nb::dict fields_of(const PCA<T>& result) {
  nb::dict fields = fields_of(static_cast<const SVD<T>&>(result));
  fields["mean"] = to_array(result.mean);
  fields["explained_variance"] = result.explained_variance;
  fields["explained_variance_ratio"] = result.explained_variance_ratio;
  fields["total_variance"] = result.total_variance;
  return fields;
}

}  // namespace lowspan::python
