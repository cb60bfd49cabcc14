#pragma once

#include <complex>
#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>

namespace lowspan {

using Index = std::int64_t;

/// The element types that lowspan computes in.
template <class T>
concept Scalar = std::is_same_v<T, float> || std::is_same_v<T, double> ||
                 std::is_same_v<T, std::complex<float>> || std::is_same_v<T, std::complex<double>>;

/// float for float and complex<float>, double for the other two.
template <class T>
using Real = decltype(std::abs(std::declval<T>()));

enum class Order { column_major, row_major };

/// A borrowed dense matrix. `T` is const for a read-only view. Strides count elements.
template <class T>
class MatrixView {
 public:
  MatrixView() = default;

  /// `ld` is the distance between columns, or between rows in row-major order.
  MatrixView(T* data, Index rows, Index cols, Index ld, Order order = Order::column_major)
      : data_(data), rows_(rows), cols_(cols) {
    const bool by_columns = order == Order::column_major;
    const Index line = by_columns ? rows : cols;
    if (rows < 0 || cols < 0 || ld < line) {
      throw std::invalid_argument("a " + std::to_string(rows) + " x " + std::to_string(cols) +
                                  " matrix with ld = " + std::to_string(ld) +
                                  ": sizes must not be negative, and ld must be at least " +
                                  std::to_string(line));
    }
    (by_columns ? col_stride_ : row_stride_) = ld;
  }

  /// A matrix without padding.
  MatrixView(T* data, Index rows, Index cols, Order order = Order::column_major)
      : MatrixView(data, rows, cols, order == Order::column_major ? rows : cols, order) {}

  template <class U>
    requires std::is_same_v<const U, T>
  MatrixView(const MatrixView<U>& other)
      : MatrixView(strided(other.data(), other.rows(), other.cols(), other.row_stride(),
                           other.col_stride())) {}

  /// Entry (i, j) is `data[i * row_stride + j * col_stride]`; strides may be negative.
  static MatrixView strided(T* data, Index rows, Index cols, Index row_stride, Index col_stride) {
    MatrixView view(data, rows, cols);
    view.row_stride_ = row_stride;
    view.col_stride_ = col_stride;
    return view;
  }

  T* data() const { return data_; }
  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  Index row_stride() const { return row_stride_; }
  Index col_stride() const { return col_stride_; }
  bool empty() const { return rows_ == 0 || cols_ == 0; }

  T& operator()(Index i, Index j) const { return data_[i * row_stride_ + j * col_stride_]; }

  MatrixView block(Index row, Index col, Index rows, Index cols) const {
    T* first = rows > 0 && cols > 0 ? data_ + row * row_stride_ + col * col_stride_ : data_;
    return strided(first, rows, cols, row_stride_, col_stride_);
  }
  MatrixView row_range(Index first, Index count) const { return block(first, 0, count, cols_); }
  MatrixView col_range(Index first, Index count) const { return block(0, first, rows_, count); }
  MatrixView rows_from(Index first) const { return row_range(first, rows_ - first); }
  MatrixView transposed() const { return strided(data_, cols_, rows_, col_stride_, row_stride_); }

 private:
  T* data_ = nullptr;
  Index rows_ = 0;
  Index cols_ = 0;
  Index row_stride_ = 1;
  Index col_stride_ = 1;
};

/// A view that keeps its memory alive. Copies share the entries, as NumPy arrays do.
template <class T>
class Matrix : public MatrixView<T> {
 public:
  Matrix() = default;
  Matrix(MatrixView<T> view, std::shared_ptr<void> owner, std::string device = "cpu")
      : MatrixView<T>(view), owner_(std::move(owner)), device_(std::move(device)) {}

  /// Where a result's entries are, which is where the input's were.
  const std::string& device() const { return device_; }
  const std::shared_ptr<void>& owner() const { return owner_; }

 private:
  std::shared_ptr<void> owner_;
  std::string device_ = "cpu";
};

}  // namespace lowspan
