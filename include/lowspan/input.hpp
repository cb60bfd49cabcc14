#pragma once

#include <bit>
#include <concepts>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <type_traits>
#include <variant>
#include <vector>

#include "lowspan/detail/encoded.hpp"
#include "lowspan/matrix.hpp"
#include "lowspan/sparse.hpp"

namespace lowspan {

/// A matrix that is known by its products with column-major panels. Exceptions pass through.
template <Scalar T>
struct Operator {
  using Product = std::function<void(MatrixView<const T> x, MatrixView<T> y)>;

  Index rows = 0;
  Index cols = 0;
  /// Y ← A·X.
  Product multiply{};
  /// Y ← Aᴴ·X. If it is empty, A is taken to be Hermitian.
  Product multiply_adjoint{};
};

/// A matrix that is read block by block, as from a file.
template <Scalar T>
struct BlockReader {
  Index rows = 0;
  Index cols = 0;
  /// The order in which it is stored.
  Order order = Order::row_major;
  /// Fills `out`, which may have either order, with the block whose first entry is (row, col).
  std::function<void(Index row, Index col, MatrixView<T> out)> read{};
};

/// A sparse matrix whose entries are read in slices, as from a file: CSR in row-major order, and
/// CSC in column-major order.
template <Scalar T>
struct SparseReader {
  Index rows = 0;
  Index cols = 0;
  Order order = Order::row_major;
  /// The first entry of each row (or column), and the end of the last.
  std::vector<Index> starts{};
  /// Fills both with the entries from `first` on.
  std::function<void(Index first, std::span<std::int32_t> indices, std::span<T> values)> read{};
};

template <Scalar T>
class Input;

namespace detail {

/// An Input as the library reads it.
template <Scalar T>
struct InputParts {
  std::variant<MatrixView<const T>, SparseView<T>, Operator<T>, BlockReader<T>, SparseReader<T>,
               EncodedView>
      matrix;
  std::string device = "cpu";
  void* stream = nullptr;
  bool writable = false;
  bool disposable = false;
  bool streamed = false;
  /// The features that have masked entries, whose values mean nothing. It may be empty.
  std::vector<bool> masked{};
  /// Keeps the entries alive if they are the library's own.
  std::shared_ptr<const void> owner{};
  /// Whether its results will be rounded to single precision, so that its means should be too.
  bool was_single = false;
};

template <Scalar T>
Input<T> input_of(InputParts<T> parts) {
  Input<T> input{MatrixView<const T>()};
  input.parts_ = std::move(parts);
  return input;
}

template <Scalar T>
const InputParts<T>& parts_of(const Input<T>& input) {
  return input.parts_;
}

template <Scalar T>
void mask(Input<T>& input, std::vector<bool> features) {
  input.parts_.masked = std::move(features);
}

}  // namespace detail

/// The matrix that a factorization is asked about. It borrows the entries.
template <Scalar T>
class Input {
 public:
  using value_type = T;

  Input(MatrixView<const T> a) : parts_{.matrix = a} {}
  Input(MatrixView<T> a) : parts_{.matrix = MatrixView<const T>(a), .writable = true} {}
  Input(SparseView<T> a) : parts_{.matrix = a} {}
  Input(Operator<T> a) : parts_{.matrix = std::move(a)} {}
  Input(BlockReader<T> a) : parts_{.matrix = std::move(a), .streamed = true} {}
  Input(SparseReader<T> a) : parts_{.matrix = std::move(a)} {}
  explicit Input(detail::EncodedView a) : parts_{.matrix = a} {}

  /// A memory-mapped matrix, which is read in few passes and never copied.
  static Input streamed(MatrixView<const T> a) {
    Input input(a);
    input.parts_.streamed = true;
    return input;
  }

  /// A matrix that the caller has no more use for. It stands in for lowspan's working copy where
  /// one is needed, without changing the choice of algorithm as `overwrite` does.
  static Input disposable(MatrixView<T> a) {
    Input input(a);
    input.parts_.disposable = true;
    return input;
  }

  /// The same matrix, in the memory of "cuda:i". Each call first waits for the work then in
  /// `stream`, a cudaStream_t that must outlive those calls, and has finished with the device when
  /// it returns. Results stay on the device.
  Input on_device(std::string device, void* stream = nullptr) const {
    Input input = *this;
    input.parts_.device = std::move(device);
    input.parts_.stream = stream;
    return input;
  }

  const std::string& device() const { return parts_.device; }

 private:
  friend const detail::InputParts<T>& detail::parts_of<T>(const Input&);
  friend Input detail::input_of<T>(detail::InputParts<T>);
  friend void detail::mask<T>(Input&, std::vector<bool>);

  detail::InputParts<T> parts_;
};

/// A view of an Eigen matrix, map or block, or of any type with the same five accessors.
template <class M>
  requires requires(M& m) { m.data() + m.rows() * m.rowStride() + m.cols() * m.colStride(); }
auto view(M&& m) {
  using T = std::remove_pointer_t<decltype(m.data())>;
  return MatrixView<T>::strided(m.data(), m.rows(), m.cols(), m.rowStride(), m.colStride());
}

/// A view of a compressed Eigen sparse matrix.
template <class M>
  requires requires(const M& m) { m.outerIndexPtr(); }
auto view(const M& m) {
  if (!m.isCompressed())
    throw std::invalid_argument("the sparse matrix has gaps; call makeCompressed() first");
  return SparseView<typename M::Scalar>(
      m.rows(), m.cols(), M::IsRowMajor ? Order::row_major : Order::column_major,
      m.outerIndexPtr()[m.outerSize()], m.outerIndexPtr(), m.innerIndexPtr(), m.valuePtr());
}

namespace detail {

template <template <class> class Kind, Scalar T>
  requires std::is_convertible_v<Kind<T>, Input<T>> && (!std::is_base_of_v<MatrixView<T>, Kind<T>>)
Input<T> as_input(const Kind<T>& a) {
  return a;
}

template <class T>
  requires Scalar<std::remove_const_t<T>>
Input<std::remove_const_t<T>> as_input(const MatrixView<T>& a) {
  return a;
}

/// Integers are read where they lie, and factored in double precision.
template <std::integral I>
Input<double> as_input(const MatrixView<I>& a) {
  const int kind = std::countr_zero(sizeof(I)) + (std::is_signed_v<I> ? 0 : 4);
  return Input<double>(EncodedView{a.data(), static_cast<Encoding>(kind), false, a.rows(), a.cols(),
                                   a.row_stride(), a.col_stride()});
}

template <class M>
auto as_input(M&& a) -> decltype(as_input(lowspan::view(a))) {
  return as_input(lowspan::view(a));
}

}  // namespace detail
}  // namespace lowspan
