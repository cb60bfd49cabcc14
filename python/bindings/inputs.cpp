// The kinds of matrix. Each input keeps the Python objects that it borrows alive.

#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <string_view>

#include "backend/blocking.hpp"
#include "backend/host.hpp"
#include "bindings.hpp"
#include "core/message.hpp"

namespace lowspan::python {
namespace {

template <class T>
using VectorIn = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

/// Copies what a Python function has returned.
template <class T>
void take(const nb::object& returned, MatrixView<T> out) {
  const auto array = nb::cast<ArrayIn<T>>(returned, false);
  const MatrixView<const T> from = view_of(array);
  detail::require(from.rows() == out.rows() && from.cols() == out.cols(),
                  "the matrix has returned ", from.rows(), " x ", from.cols(), " entries where ",
                  out.rows(), " x ", out.cols(), " were due");
  detail::host_queue<T>().copy(from, out, 1);
}

/// An array over the memory, for the length of a call.
template <class E>
nb::object lent(std::span<E> memory) {
  return nb::cast(nb::ndarray<nb::numpy, E, nb::ndim<1>>(memory.data(), {memory.size()}),
                  nb::rv_policy::reference);
}

template <class T>
Input<T> dense(const AnyArrayIn<T>& array, const std::string& access) {
  const MatrixView<const T> a = view_of(array);
  const auto mutable_a = MatrixView<T>::strided(const_cast<T*>(a.data()), a.rows(), a.cols(),
                                                a.row_stride(), a.col_stride());
  Input<T> input = a;
  if (access == "stream") input = Input<T>::streamed(a);
  if (access == "write") input = mutable_a;
  if (access == "dispose") input = Input<T>::disposable(mutable_a);
  if (array.device_type() == nb::device::cpu::value) return input;
  // The array's library has ordered its work before the default stream.
  return input.on_device(detail::message("cuda:", array.device_id()));
}

/// The encodings by the names of NumPy and torch, in their order.
constexpr std::array<std::string_view, 13> encodings{
    "int8",   "int16",   "int32",    "int64",   "uint8",   "uint16", "uint32",
    "uint64", "float16", "bfloat16", "float32", "float64", "bool"};

/// The array's entries have the size of the encoding, whatever type it gives them.
template <class T>
Input<T> encoded(const nb::ndarray<nb::ro, nb::ndim<2>, nb::device::cpu>& array,
                 const std::string& name) {
  const auto* const found = std::ranges::find(encodings, name);
  detail::require(found != encodings.end() && !detail::is_complex<T>, "entries of type ", name,
                  " cannot be read as they lie");
  return Input<T>(
      detail::EncodedView{array.data(), static_cast<detail::Encoding>(found - encodings.begin()),
                          false, static_cast<Index>(array.shape(0)),
                          static_cast<Index>(array.shape(1)), array.stride(0), array.stride(1)});
}

template <class T, class I>
Input<T> sparse(Index rows, Index cols, bool by_rows, const VectorIn<I>& starts,
                const VectorIn<I>& indices, const VectorIn<T>& values) {
  const Index lines = by_rows ? rows : cols;
  detail::require(std::ssize(starts) == lines + 1 && indices.size() == values.size(),
                  "the sparse matrix has ", starts.size(), " starts for ", lines, " lines and ",
                  indices.size(), " indices for ", values.size(),
                  " values, but needs one start more than lines and an index for each value");
  return SparseView<T>(rows, cols, by_rows ? Order::row_major : Order::column_major,
                       std::ssize(values), starts.data(), indices.data(), values.data());
}

/// `a` has shape, is_hermitian, multiply(x) and multiply_adjoint(x).
template <class T>
Input<T> from_products(nb::handle a) {
  const auto product = [a](const char* name) -> typename Operator<T>::Product {
    return [a, name](MatrixView<const T> x, MatrixView<T> y) {
      // The function gets a copy, which it may keep or change.
      detail::Queue<T>& host = detail::host_queue<T>();
      const Matrix<T> copy = detail::copy_of(host, x);
      const WithGil held;
      take(call_python(a.attr(name), to_array(copy)), y);
    };
  };
  return Operator<T>{
      nb::cast<Index>(a.attr("shape")[0]), nb::cast<Index>(a.attr("shape")[1]), product("multiply"),
      nb::cast<bool>(a.attr("is_hermitian")) ? nullptr : product("multiply_adjoint")};
}

/// `a` has shape, by_rows, and read(row, col, rows, cols).
template <class T>
Input<T> from_blocks(nb::handle a) {
  return BlockReader<T>{nb::cast<Index>(a.attr("shape")[0]), nb::cast<Index>(a.attr("shape")[1]),
                        nb::cast<bool>(a.attr("by_rows")) ? Order::row_major : Order::column_major,
                        [a](Index row, Index col, MatrixView<T> out) {
                          const WithGil held;
                          take(call_python(a.attr("read"), row, col, out.rows(), out.cols()), out);
                        }};
}

/// `a` has shape, by_rows, starts, and read(first, indices, values), which fills both.
template <class T>
Input<T> from_slices(nb::handle a) {
  const auto starts = nb::cast<VectorIn<Index>>(a.attr("starts"));
  return SparseReader<T>{nb::cast<Index>(a.attr("shape")[0]),
                         nb::cast<Index>(a.attr("shape")[1]),
                         nb::cast<bool>(a.attr("by_rows")) ? Order::row_major : Order::column_major,
                         {starts.data(), starts.data() + starts.size()},
                         [a](Index first, std::span<std::int32_t> indices, std::span<T> values) {
                           const WithGil held;
                           call_python(a.attr("read"), first, lent(indices), lent(values));
                         }};
}

template <class T, class I>
void bind_sparse(nb::class_<Input<T>>& type) {
  using nb::arg;
  type.def_static("sparse", sparse<T, I>, arg(), arg(), arg(), arg().noconvert(), arg().noconvert(),
                  arg().noconvert(), Holds<0, 4>(), Holds<0, 5>(), Holds<0, 6>());
}

}  // namespace

void bind_inputs(nb::module_& module) {
  for_each_scalar([&]<class T>(const std::string& suffix) {
    nb::class_<Input<T>> type(module, ("Input" + suffix).c_str(), nb::dynamic_attr());
    // The DLPack tensor itself is kept, since a capsule gives up its memory when it is read.
    type.def_static(
        "dense",
        [](const AnyArrayIn<T>& array, const std::string& access) {
          nb::object input = nb::cast(dense(array, access));
          const nb::capsule held(new AnyArrayIn<T>(array), [](void* kept) noexcept {
            delete static_cast<AnyArrayIn<T>*>(kept);
          });
          hold(input, held);
          return input;
        },
        nb::arg().noconvert(), nb::arg());
    type.def_static("encoded", encoded<T>, nb::arg().noconvert(), nb::arg(), Holds<0, 1>());
    bind_sparse<T, std::int32_t>(type);
    bind_sparse<T, std::int64_t>(type);
    type.def_static("products", from_products<T>, Holds<0, 1>());
    type.def_static("blocks", from_blocks<T>, Holds<0, 1>());
    type.def_static("slices", from_slices<T>, Holds<0, 1>());
    type.def("mask", detail::mask<T>);
  });
}

}  // namespace lowspan::python
