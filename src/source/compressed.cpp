#include "source/compressed.hpp"

#include <algorithm>
#include <atomic>
#include <bit>
#include <numeric>

#include "backend/cpu/cpu_queue.hpp"
#include "backend/cpu/scratch.hpp"
#include "backend/cpu/threads.hpp"
#include "core/message.hpp"

namespace lowspan::detail {
namespace {

/// A panel larger than this does not stay in L2, so its rows are fetched ahead.
constexpr Index cached_bytes = 768 << 10;

template <class T>
const char* line_name(const SparseView<T>& a) {
  return a.order() == Order::row_major ? "row" : "column";
}

/// The starts of the lines, counted from the first entry that is in use.
template <class T>
std::vector<Index> checked_starts(const SparseView<T>& a, Index lines) {
  std::vector<Index> starts(lines + 1);
  for (Index line = 0; line < lines; ++line) {
    const Index first = a.start(line);
    const Index end = a.start(line + 1);
    if (first < 0 || end < first || end > a.stored()) {
      require(false, "the sparse matrix's ", line_name(a), " ", line, " is said to span entries ",
              first, " to ", end, ", but must span a range of the ", a.stored(),
              " that are stored");
    }
    starts[line + 1] = starts[line] + end - first;
  }
  return starts;
}

/// Throws if an index is out of range, and tells whether any line repeats one.
template <class T, class I>
bool has_duplicates(const SparseView<T>& a, std::span<const Index> starts, const I* indices,
                    Index cols, int threads, Index first_line) {
  const Index lines = std::ssize(starts) - 1;
  threads = threads_for(threads, static_cast<double>(starts.back()), 1e5);
  std::atomic<bool> repeats = false;
  std::vector<Index> faulty(threads, lines);
  parallel_for(threads, threads, [&](Index part) {
    const Span mine = share(lines, threads, part);
    std::vector<std::int32_t> last_line;
    for (Index line = mine.first; line < mine.first + mine.count; ++line) {
      const I* const first = indices + starts[line];
      const Index count = starts[line + 1] - starts[line];
      int unsorted = 0;
      for (Index e = 1; e < count; ++e) unsorted |= first[e] <= first[e - 1] ? 1 : 0;
      if (count == 0 || (unsorted == 0 && first[0] >= 0 && first[count - 1] < cols)) continue;
      last_line.resize(cols, -1);
      for (Index e = 0; e < count; ++e) {
        if (first[e] < 0 || first[e] >= cols) return static_cast<void>(faulty[part] = line);
        if (std::exchange(last_line[first[e]], static_cast<std::int32_t>(line)) == line)
          repeats = true;
      }
    }
  });
  const Index line = std::ranges::min(faulty);
  for (Index e = starts[line]; line < lines && e < starts[line + 1]; ++e) {
    require(0 <= indices[e] && indices[e] < cols, "the sparse matrix has the index ", indices[e],
            " in ", line_name(a), " ", first_line + line,
            ", which is out of range; it must be from 0 to ", cols - 1);
  }
  return repeats;
}

template <class T>
Compressed<T> with_duplicates_added(const Compressed<T>& a) {
  std::vector<Index> starts{0};
  std::vector<std::int32_t> indices;
  std::vector<T> values;
  std::vector<Index> place(a.cols, -1);
  for (Index i = 0; i < a.rows(); ++i) {
    for (Index e = a.starts[i]; e < a.starts[i + 1]; ++e) {
      Index& at = place[a.indices[e]];
      if (at >= starts.back()) {
        values[at] += a.values[e];
        continue;
      }
      at = std::ssize(values);
      indices.push_back(a.indices[e]);
      values.push_back(a.values[e]);
    }
    starts.push_back(std::ssize(values));
  }
  return {a.cols, std::move(starts), std::move(indices), std::move(values)};
}

/// The entries in a packed row of a panel of `count` columns.
template <class T>
Index packed_width(Index count) {
  const auto reals = static_cast<Index>(std::bit_ceil<std::uint64_t>(count * parts<T>));
  return std::max(reals, narrowest_gather) / parts<T>;
}

/// Packs X by rows, so that each entry of A meets whole vectors, and leaves room for `spare` more.
template <class T>
const Real<T>* pack_rows(int threads, ConstView<T> x, Index spare, Matrix<T>& packed) {
  const Index width = packed_width<T>(x.cols());
  const Index size = x.rows() * width;
  if (packed.rows() < (1 + spare) * size) packed = host_matrix<T>((1 + spare) * size, 1);
  // Unused lanes are multiplied too, and must not hold slow subnormal numbers.
  if (x.cols() < width) std::fill_n(packed.data(), size, T(0));
  CpuQueue<T>(threads).copy(x, {packed.data(), x.rows(), x.cols(), width, Order::row_major}, 1);
  return reinterpret_cast<const Real<T>*>(packed.data());
}

template <class T>
Index widest_panel() {
  return widest_gather * kernels_for<Real<T>>(default_kernels()).lanes / parts<T>;
}

}  // namespace

template <class T>
Compressed<T> Compressed<T>::from_lines(const SparseView<T>& a, int threads, Index first_line) {
  require(std::min(a.rows(), a.cols()) >= 0 && std::max(a.rows(), a.cols()) <= INT32_MAX,
          "a sparse matrix is ", a.rows(), " x ", a.cols(),
          ", but its sides must be from 0 to 2^31 - 1");
  const bool by_rows = a.order() == Order::row_major;
  // Even the narrowest basis is larger than the starts of both orders.
  require_memory(matrix_bytes(a.rows() + a.cols(), 32, sizeof(T)));
  Compressed out{by_rows ? a.cols() : a.rows(), checked_starts(a, by_rows ? a.rows() : a.cols())};
  const auto stored = static_cast<std::size_t>(out.starts.back());
  const Index first = stored > 0 ? a.start(0) : 0;
  const SparseArrays<T> arrays = arrays_of(a);
  out.values = SharedArray<T>(std::span(arrays.values + first, stored));
  bool repeats = false;
  if (arrays.index_bytes == 4) {
    const std::int32_t* indices = static_cast<const std::int32_t*>(arrays.indices) + first;
    repeats = has_duplicates(a, out.starts, indices, out.cols, threads, first_line);
    out.indices = SharedArray<std::int32_t>(std::span(indices, stored));
  } else {
    const std::int64_t* indices = static_cast<const std::int64_t*>(arrays.indices) + first;
    repeats = has_duplicates(a, out.starts, indices, out.cols, threads, first_line);
    const Matrix<std::int32_t> narrow = host_matrix<std::int32_t>(out.stored(), 1);
    std::copy_n(indices, stored, narrow.data());
    out.indices = narrow;
  }
  return repeats ? with_duplicates_added(out) : out;
}

template <class T>
Compressed<T> Compressed<T>::transposed() const {
  std::vector<Index> new_starts(cols + 1);
  for (const std::int32_t j : indices) ++new_starts[j + 1];
  std::partial_sum(new_starts.begin(), new_starts.end(), new_starts.begin());
  const Matrix<std::int32_t> new_indices = host_matrix<std::int32_t>(stored(), 1);
  const Matrix<T> new_values = host_matrix<T>(stored(), 1);
  std::vector<Index> ends = new_starts;
  for (std::int32_t i = 0; i < rows(); ++i) {
    for (Index e = starts[i]; e < starts[i + 1]; ++e) {
      const Index at = ends[indices[e]]++;
      new_indices.data()[at] = i;
      new_values.data()[at] = values[e];
    }
  }
  return {rows(), std::move(new_starts), new_indices, new_values};
}

template <class T>
template <class U>
Compressed<U> Compressed<T>::converted_to(double scale, int threads) const {
  Entries from = entries_of<T>({values.data(), stored(), 1}).times(scale);
  from.flushes = sizeof(U) < sizeof(T);
  const Matrix<U> to = host_matrix<U>(stored(), 1);
  CpuQueue<U>(threads).decode(from, 0, 0, to);
  return {cols, starts, indices, to};
}

template <class T>
Compressed<T> Compressed<T>::mapped(const Affine& map, int threads) const {
  if (map.is_identity()) return *this;
  const auto value_of = [&map](T x, Index feature) {
    auto* const reals = reinterpret_cast<Real<T>*>(&x);
    for (Index k = 0; k < parts<T>; ++k)
      reals[k] = static_cast<Real<T>>(map(reals[k], feature * parts<T> + k));
    return x;
  };
  // A filled feature's place among those of a row.
  std::vector<std::int32_t> filled;
  std::vector<std::int32_t> places(map.in_rows ? rows() : cols, -1);
  for (std::int32_t k = 0; k < std::ssize(places); ++k) {
    if (map.shift(k * parts<T>) == 0 && map.shift((k + 1) * parts<T> - 1) == 0) continue;
    places[k] = static_cast<std::int32_t>(filled.size());
    filled.push_back(k);
  }
  if (filled.empty()) {
    const Matrix<T> to = host_matrix<T>(stored(), 1);
    threads = threads_for(threads, static_cast<double>(stored()), 1e5);
    parallel_for(threads, ceil_div(rows(), 256), [&](Index task) {
      for (Index i = 256 * task; i < std::min(256 * task + 256, rows()); ++i) {
        for (Index e = starts[i]; e < starts[i + 1]; ++e)
          to.data()[e] = value_of(values[e], map.in_rows ? i : indices[e]);
      }
    });
    return {cols, starts, indices, to};
  }
  std::vector<Index> new_starts{0};
  std::vector<std::int32_t> new_indices;
  std::vector<T> new_values;
  const auto append = [&](Index i, std::int32_t j, T x) {
    new_indices.push_back(j);
    new_values.push_back(value_of(x, map.in_rows ? i : j));
  };
  for (Index i = 0; i < rows(); ++i) {
    const Index count = !map.in_rows ? std::ssize(filled) : places[i] < 0 ? 0 : cols;
    for (std::int32_t k = 0; k < count; ++k) append(i, map.in_rows ? k : filled[k], 0);
    for (Index e = starts[i]; e < starts[i + 1]; ++e) {
      const std::int32_t j = indices[e];
      const Index feature = map.in_rows ? i : j;
      if (places[feature] < 0) {
        append(i, j, values[e]);
      } else {
        new_values[new_starts.back() + (map.in_rows ? j : places[j])] =
            value_of(values[e], feature);
      }
    }
    new_starts.push_back(std::ssize(new_values));
  }
  return {cols, std::move(new_starts), std::move(new_indices), std::move(new_values)};
}

template <class T>
void Compressed<T>::multiply(int threads, bool conjugate, ConstView<T> x, View<T> y,
                             Matrix<T>& packed) const {
  using R = Real<T>;
  constexpr Index height = 256;
  const RealKernels<R>& kernels = kernels_for<R>(default_kernels());
  const Index widest = widest_panel<T>();
  for (Index first = 0; first < x.cols(); first += widest) {
    const Index count = std::min(widest, x.cols() - first);
    const Index width = packed_width<T>(count);
    const R* const panel = pack_rows(threads, x.col_range(first, count), 0, packed);
    parallel_for(threads_for(threads, static_cast<double>(stored()), 4096),
                 ceil_div(rows(), height), [&](Index task) {
                   const Index top = task * height;
                   const Index lines = std::min(height, rows() - top);
                   T* const sums = scratch<T>(Scratch::result);
                   // The real and imaginary parts of A each multiply X as a real matrix.
                   for (Index part = 0; part < parts<T>; ++part) {
                     kernels.gather({lines, &starts[top], indices.data(),
                                     reinterpret_cast<const R*>(values.data()) + part, parts<T>,
                                     stored(), panel, width * parts<T>,
                                     reinterpret_cast<R*>(sums + part * height * width), false,
                                     cols * width > fitting<T>(cached_bytes)});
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

// Each chunk has a sum of its own, which is cleared and added up, so it needs many entries for each
// of that sum's rows.
template <class T>
Index Compressed<T>::scatter_chunks() const {
  const auto wanted = std::clamp<Index>(stored() / (48 * std::max<Index>(cols, 1)), 2, 64);
  return static_cast<Index>(std::bit_floor<std::uint64_t>(wanted));
}

template <class T>
bool Compressed<T>::fuses(int threads) const {
  return !is_complex<T> && stored() > 0 && 2 * scatter_chunks() >= threads;
}

template <class T>
void Compressed<T>::multiply_twice(int threads, ConstView<T> x, View<T> y,
                                   Matrix<T>& packed) const {
  const Index widest = widest_panel<T>();
  for (; x.cols() > widest; x = x.col_range(widest, x.cols() - widest)) {
    multiply_twice(threads, x.col_range(0, widest), y.col_range(0, widest), packed);
    y = y.col_range(widest, y.cols() - widest);
  }
  using R = Real<T>;
  const RealKernels<R>& kernels = kernels_for<R>(default_kernels());
  const Index chunks = scatter_chunks();
  const Index width = packed_width<T>(x.cols());
  const Index size = cols * width;
  threads = threads_for(threads, static_cast<double>(stored()), 4096);
  const R* const panel = pack_rows(threads, x, chunks, packed);
  T* const partial = packed.data() + size;
  const auto first_row = [&](Index chunk) {
    return std::ranges::lower_bound(starts, stored() * chunk / chunks) - starts.begin();
  };
  parallel_for(threads, chunks, [&](Index chunk) {
    std::fill_n(partial + chunk * size, size, T(0));
    const Index top = first_row(chunk);
    kernels.gather({first_row(chunk + 1) - top, &starts[top], indices.data(),
                    reinterpret_cast<const R*>(values.data()), 1, stored(), panel, width,
                    reinterpret_cast<R*>(partial + chunk * size), true,
                    2 * size > fitting<T>(cached_bytes)});
  });
  constexpr Index height = 128;
  const int adders = threads_for(threads, static_cast<double>(size), 16384);
  parallel_for(adders, adders, [&](Index part) {
    const Span mine = share(cols, adders, part, height);
    for (Index top = mine.first; top < mine.first + mine.count; top += height) {
      const Index lines = std::min(height, cols - top);
      T* const sum = partial + top * width;
      for (Index chunk = 1; chunk < chunks; ++chunk) {
        for (Index k = 0; k < lines * width; ++k) sum[k] += sum[chunk * size + k];
      }
      Elementwise<T>(kernels).copy(ConstView<T>(sum, lines, x.cols(), width, Order::row_major),
                                   y.row_range(top, lines));
    }
  });
}

template <class T>
void Compressed<T>::scatter(Index row, Index col, View<T> out) const {
  for (Index i = 0; i < out.rows(); ++i) {
    for (Index e = starts[row + i]; e < starts[row + i + 1]; ++e) {
      const Index j = indices[e] - col;
      if (j >= 0 && j < out.cols()) out(i, j) = values[e];
    }
  }
}

LOWSPAN_INSTANTIATE(Compressed);
#define LOWSPAN_CONVERSIONS(Single, Double)                                        \
  template Compressed<Single> Compressed<Single>::converted_to(double, int) const; \
  template Compressed<Double> Compressed<Single>::converted_to(double, int) const; \
  template Compressed<Single> Compressed<Double>::converted_to(double, int) const; \
  template Compressed<Double> Compressed<Double>::converted_to(double, int) const
LOWSPAN_CONVERSIONS(float, double);
LOWSPAN_CONVERSIONS(std::complex<float>, std::complex<double>);

}  // namespace lowspan::detail
