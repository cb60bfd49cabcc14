#pragma once

#include <functional>
#include <string>
#include <type_traits>
#include <variant>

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

/// The matrix that a factorization is asked about. It borrows the entries.
template <Scalar T>
class Input {
 public:
  using value_type = T;

  Input(MatrixView<const T> a) : matrix_(a) {}
  Input(MatrixView<T> a) : matrix_(MatrixView<const T>(a)), writable_(true) {}
  Input(SparseView<T> a) : matrix_(a) {}
  Input(Operator<T> a) : matrix_(std::move(a)) {}
  Input(BlockReader<T> a) : matrix_(std::move(a)), streamed_(true) {}

  /// A memory-mapped matrix, which is read in few passes and never copied.
  static Input streamed(MatrixView<const T> a) {
    Input input(a);
    input.streamed_ = true;
    return input;
  }

  /// A matrix that the caller has no more use for. It stands in for lowspan's working copy where
  /// one is needed, without changing the choice of algorithm as `overwrite` does.
  static Input disposable(MatrixView<T> a) {
    Input input(a);
    input.disposable_ = true;
    return input;
  }

  /// The same matrix, in the memory of "cuda:i". Each call first waits for the work then in
  /// `stream`, a cudaStream_t that must outlive those calls, and has finished with the device when
  /// it returns. Results stay on the device.
  Input on_device(std::string device, void* stream = nullptr) const {
    Input input = *this;
    input.device_ = std::move(device);
    input.stream_ = stream;
    return input;
  }

  const std::string& device() const { return device_; }
  void* stream() const { return stream_; }
  /// The matrix if it is of this kind, and otherwise null.
  template <class Kind>
  const Kind* get_if() const {
    return std::get_if<Kind>(&matrix_);
  }
  bool is_streamed() const { return streamed_; }
  bool may_overwrite(bool allowed) const { return disposable_ || (writable_ && allowed); }

 private:
  std::variant<MatrixView<const T>, SparseView<T>, Operator<T>, BlockReader<T>> matrix_;
  std::string device_ = "cpu";
  void* stream_ = nullptr;
  bool writable_ = false;
  bool disposable_ = false;
  bool streamed_ = false;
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
Input<std::remove_const_t<T>> as_input(const MatrixView<T>& a) {
  return a;
}

template <class M>
auto as_input(M&& a) -> decltype(as_input(lowspan::view(a))) {
  return as_input(lowspan::view(a));
}

}  // namespace detail
}  // namespace lowspan
