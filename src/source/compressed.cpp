#include "source/compressed.hpp"

#include <algorithm>
#include <bit>
#include <numeric>

#include "backend/cpu/cpu_queue.hpp"
#include "backend/cpu/scratch.hpp"
#include "backend/cpu/threads.hpp"
#include "core/message.hpp"

namespace lowspan::detail {

template <class T>
Compressed<T> Compressed<T>::from_lines(const SparseView<T>& a) {
  require(std::min(a.rows(), a.cols()) >= 0 && std::max(a.rows(), a.cols()) <= INT32_MAX,
          "a sparse matrix is ", a.rows(), " x ", a.cols(),
          ", but its sides must be from 0 to 2^31 - 1");
  const bool by_rows = a.order() == Order::row_major;
  const char* line_name = by_rows ? "row" : "column";
  const Index lines = by_rows ? a.rows() : a.cols();
  // Both orders are kept, and even the narrowest basis is larger than their starts.
  require_memory(matrix_bytes(a.rows() + a.cols(), 32, sizeof(T)));
  Compressed out{by_rows ? a.cols() : a.rows()};
  out.starts.reserve(lines + 1);
  out.indices.reserve(std::max<Index>(a.stored(), 0));
  out.values.reserve(out.indices.capacity());
  for (Index line = 0; line < lines; ++line) {
    const Index first = a.start(line);
    const Index end = a.start(line + 1);
    require(0 <= first && first <= end && end <= a.stored(), "the sparse matrix's ", line_name, " ",
            line, " is said to span entries ", first, " to ", end,
            ", but must span a range of the ", a.stored(), " that are stored");
    for (Index entry = first; entry < end; ++entry) {
      const Index index = a.index(entry);
      require(0 <= index && index < out.cols, "the sparse matrix has the index ", index, " in ",
              line_name, " ", line, ", which is out of range; it must be from 0 to ", out.cols - 1);
      out.indices.push_back(static_cast<std::int32_t>(index));
      out.values.push_back(a.value(entry));
    }
    out.starts.push_back(std::ssize(out.values));
  }
  return out;
}

template <class T>
Compressed<T> Compressed<T>::transposed() const {
  Compressed out{rows(), std::vector<Index>(cols + 1)};
  std::vector<std::int32_t> last_row(cols, -1);
  const auto each_entry = [&](const auto& visit) {
    for (std::int32_t i = 0; i < rows(); ++i) {
      for (Index e = starts[i]; e < starts[i + 1]; ++e)
        visit(i, indices[e], e, std::exchange(last_row[indices[e]], i) != i);
    }
  };
  each_entry([&](std::int32_t, Index j, Index, bool is_new) { out.starts[j + 1] += is_new; });
  std::partial_sum(out.starts.begin(), out.starts.end(), out.starts.begin());
  out.indices.resize(out.starts.back());
  out.values.resize(out.starts.back());
  std::vector<Index> ends = out.starts;
  std::fill(last_row.begin(), last_row.end(), -1);
  each_entry([&](std::int32_t i, Index j, Index e, bool is_new) {
    if (is_new) {
      out.indices[ends[j]] = i;
      out.values[ends[j]++] = values[e];
    } else {
      out.values[ends[j] - 1] += values[e];
    }
  });
  return out;
}

template <class T>
bool Compressed<T>::is_canonical() const {
  for (Index i = 0; i < rows(); ++i) {
    for (Index e = starts[i] + 1; e < starts[i + 1]; ++e) {
      if (indices[e] <= indices[e - 1]) return false;
    }
  }
  return true;
}

// X is packed by rows, so that each entry of A meets whole vectors.
template <class T>
void Compressed<T>::multiply(int threads, bool conjugate, ConstView<T> x, View<T> y,
                             Matrix<T>& packed) const {
  using R = Real<T>;
  constexpr Index height = 256;
  const RealKernels<R>& kernels = kernels_for<R>(default_kernels());
  const Index widest = widest_gather * kernels.lanes / parts<T>;
  CpuQueue<T> queue(threads);
  for (Index first = 0; first < x.cols(); first += widest) {
    const Index count = std::min(widest, x.cols() - first);
    const auto vectors =
        static_cast<Index>(std::bit_ceil<std::uint64_t>(ceil_div(count * parts<T>, kernels.lanes)));
    const Index width = vectors * kernels.lanes / parts<T>;
    if (packed.rows() < cols * width) packed = host_matrix<T>(cols * width, 1);
    // Unused lanes are multiplied too, and must not hold slow subnormal numbers.
    if (count < width) std::fill_n(packed.data(), cols * width, T(0));
    const View<T> panel(packed.data(), cols, count, width, Order::row_major);
    queue.copy(x.col_range(first, count), panel, 1);

    parallel_for(threads_for(threads, static_cast<double>(values.size()), 4096),
                 ceil_div(rows(), height), [&](Index task) {
                   const Index top = task * height;
                   const Index lines = std::min(height, rows() - top);
                   T* const sums = scratch<T>(Scratch::result);
                   // The real and imaginary parts of A each multiply X as a real matrix.
                   for (Index part = 0; part < parts<T>; ++part) {
                     kernels.gather({lines, &starts[top], indices.data(),
                                     reinterpret_cast<const R*>(values.data()) + part, parts<T>,
                                     std::ssize(values), reinterpret_cast<const R*>(panel.data()),
                                     vectors, reinterpret_cast<R*>(sums + part * height * width)});
                   }
                   if constexpr (is_complex<T>) {
                     const T unit(0, conjugate ? -1 : 1);
                     for (Index k = 0; k < lines * width; ++k)
                       sums[k] += unit * sums[height * width + k];
                   }
                   Elementwise<T>(kernels).copy(
                       ConstView<T>(sums, lines, count, width, Order::row_major),
                       y.block(top, first, lines, count));
                 });
  }
}

template <class T>
void Compressed<T>::scatter(Index row, Index col, View<T> out) const {
  for (Index i = 0; i < out.rows(); ++i) {
    const auto end = indices.begin() + starts[row + i + 1];
    for (auto at = std::lower_bound(indices.begin() + starts[row + i], end, col);
         at != end && *at < col + out.cols(); ++at) {
      out(i, *at - col) = values[at - indices.begin()];
    }
  }
}

LOWSPAN_INSTANTIATE(Compressed);

}  // namespace lowspan::detail
