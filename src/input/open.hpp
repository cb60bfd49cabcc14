#pragma once

// From the caller's kinds of matrix to sources.

#include <memory>
#include <utility>

#include "input/survey.hpp"
#include "lowspan/input.hpp"

namespace lowspan::detail {

/// The matrix if it is of this kind, and otherwise null.
template <class Kind, class T>
const Kind* matrix_if(const Input<T>& input) {
  return std::get_if<Kind>(&parts_of(input).matrix);
}

/// Throws if the input cannot be a matrix.
template <class T>
std::pair<Index, Index> shape_of(const Input<T>& input);

template <class T>
Storage storage_of(const Input<T>& input) {
  if (matrix_if<SparseView<T>>(input)) return Storage::sparse;
  if (matrix_if<SparseReader<T>>(input)) return Storage::streamed_sparse;
  if (matrix_if<Operator<T>>(input)) return Storage::callbacks;
  return parts_of(input).streamed ? Storage::streamed : Storage::dense;
}

/// The entries of a dense input.
template <class T>
std::optional<Entries> entries_if(const Input<T>& input) {
  if (const auto* dense = matrix_if<ConstView<T>>(input)) return entries_of(*dense);
  if (const auto* encoded = matrix_if<EncodedView>(input)) return Entries{*encoded};
  return std::nullopt;
}

template <class T>
Survey<T> survey_of(const Treatment& treatment, const Axis& rows, const Entries& a);

/// A read-only source on a host queue. An input in memory is streamed if `storage` says so. An
/// operator is written out if probing it would cost more, and otherwise has no norm yet.
template <class T>
Opened<T> open_on_host(Queue<T>& queue, const Axis& rows, const Input<T>& input, Storage storage,
                       const Treatment& treatment = {});

}  // namespace lowspan::detail
