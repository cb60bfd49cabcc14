#include "backend/compressed.hpp"

#include <algorithm>
#include <atomic>
#include <bit>
#include <numeric>

#include "backend/cpu/current.hpp"
#include "backend/host.hpp"
#include "core/message.hpp"

namespace lowspan::detail {
namespace {

/// A row costs a pass about as much as this many entries do.
constexpr Index entries_per_row = 4;

/// A pass that takes each stored entry to a place of its own, which is slower than streaming it.
template <class T>
Work moving(const char* name, Index stored) {
  constexpr double flops_per_move = 100;
  return {name, flops_per_move * static_cast<double>(stored),
          static_cast<double>(stored) * (sizeof(T) + sizeof(std::int32_t))};
}

template <class T>
const char* line_name(const SparseView<T>& a) {
  return a.order() == Order::row_major ? "row" : "column";
}

/// The starts of the lines, counted from the first entry that is in use.
template <class T>
Matrix<Index> checked_starts(const SparseView<T>& a, Index lines) {
  Matrix<Index> starts = host_matrix<Index>(lines + 1, 1);
  starts(0, 0) = 0;
  parallel_spans(lines, 1, traffic<Index>("check starts", 3 * lines), [&](Span span) {
    for (Index line = span.first; line < span.end(); ++line) {
      const Index first = a.start(line);
      const Index end = a.start(line + 1);
      if (first < 0 || end < first || end > a.stored()) {
        require(false, "the sparse matrix's ", line_name(a), " ", line, " is said to span entries ",
                first, " to ", end, ", but must span a range of the ", a.stored(),
                " that are stored");
      }
      starts(line + 1, 0) = end - std::max<Index>(a.start(0), 0);
    }
  });
  return starts;
}

/// Numbers the distinct indices of one row after the other, in the order in which they first come.
/// It is a hash table, so its size follows the row's and not the matrix's.
class Places {
 public:
  void start_row(Index entries) {
    shift_ = 64 - static_cast<int>(std::bit_width(static_cast<std::uint64_t>(2 * entries + 1)));
    slots_.assign(std::size_t{1} << (64 - shift_), {-1, 0});
    count_ = 0;
  }

  Index place_of(std::int32_t index) {
    // Fibonacci hashing, with the next free slot after a collision.
    std::size_t at = static_cast<std::uint64_t>(index) * 0x9e3779b97f4a7c15U >> shift_;
    while (slots_[at].first != index && slots_[at].first >= 0) at = (at + 1) & (slots_.size() - 1);
    if (slots_[at].first < 0) slots_[at] = {index, count_++};
    return slots_[at].second;
  }

  Index count() const { return count_; }

 private:
  std::vector<std::pair<std::int32_t, std::int32_t>> slots_;
  int shift_ = 0;
  std::int32_t count_ = 0;
};

/// Throws if an index is out of range, and tells whether any line repeats one. Writes the indices
/// to had `in_single` unless that is null.
template <class T, class I>
bool has_duplicates(const SparseView<T>& a, const Compressed<T>& out, const I* indices,
                    Index first_line, std::int32_t* as_int32) {
  std::atomic<bool> repeats = false;
  out.for_rows(traffic<I>("check indices", 2 * out.stored()), [&](Span lines) {
    Places places;
    for (Index line = lines.first; line < lines.end(); ++line) {
      const I* const first = indices + out.starts[line];
      const Index count = out.starts[line + 1] - out.starts[line];
      int unsorted = 0;
      for (Index e = 1; e < count; ++e) unsorted |= first[e] <= first[e - 1] ? 1 : 0;
      if (count == 0 || (unsorted == 0 && first[0] >= 0 && first[count - 1] < out.cols)) continue;
      places.start_row(count);
      for (Index e = 0; e < count; ++e) {
        if (first[e] < 0 || first[e] >= out.cols) {
          require(false, "the sparse matrix has the index ", first[e], " in ", line_name(a), " ",
                  first_line + line, ", which is out of range; it must be from 0 to ",
                  out.cols - 1);
        }
        places.place_of(static_cast<std::int32_t>(first[e]));
      }
      if (places.count() < count) repeats = true;
    }
    const Index from = out.starts[lines.first];
    if (as_int32 != nullptr)
      std::copy(indices + from, indices + out.starts[lines.end()], as_int32 + from);
  });
  return repeats;
}

/// A matrix of the shape of A, whose row i has `count(i, places)` entries, which
/// `fill(i, places, indices, values)` writes. `places` is scratch.
template <class T, class Count, class Fill>
Compressed<T> rebuilt(const Compressed<T>& a, const Count& count, const Fill& fill) {
  std::vector<Index> starts(a.rows() + 1);
  const Work work = moving<T>("rebuild rows", a.stored() + a.rows());
  a.for_rows(work, [&](Span rows) {
    Places places;
    for (Index i = rows.first; i < rows.end(); ++i) starts[i + 1] = count(i, places);
  });
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  const Matrix<std::int32_t> indices = host_matrix<std::int32_t>(starts.back(), 1);
  const Matrix<T> values = host_matrix<T>(starts.back(), 1);
  Compressed<T> out{a.cols, std::move(starts), indices, values};
  out.for_rows(work, [&](Span rows) {
    Places places;
    for (Index i = rows.first; i < rows.end(); ++i)
      fill(i, places, indices.data() + out.starts[i], values.data() + out.starts[i]);
  });
  return out;
}

template <class T>
Compressed<T> with_duplicates_added(const Compressed<T>& a) {
  const auto count = [&a](Index i, Places& places) {
    places.start_row(a.starts[i + 1] - a.starts[i]);
    for (Index e = a.starts[i]; e < a.starts[i + 1]; ++e) places.place_of(a.indices[e]);
    return places.count();
  };
  return rebuilt(a, count, [&a](Index i, Places& places, std::int32_t* indices, T* values) {
    places.start_row(a.starts[i + 1] - a.starts[i]);
    for (Index e = a.starts[i]; e < a.starts[i + 1]; ++e) {
      const Index known = places.count();
      const Index at = places.place_of(a.indices[e]);
      indices[at] = a.indices[e];
      values[at] = at < known ? values[at] + a.values[e] : a.values[e];
    }
  });
}

}  // namespace

template <class T>
Compressed<T> Compressed<T>::from_lines(const SparseView<T>& a, Index first_line) {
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
    repeats = has_duplicates(a, out, indices, first_line, nullptr);
    out.indices = SharedArray<std::int32_t>(std::span(indices, stored));
  } else {
    const Matrix<std::int32_t> as_int32 = host_matrix<std::int32_t>(out.stored(), 1);
    repeats = has_duplicates(a, out, static_cast<const std::int64_t*>(arrays.indices) + first,
                             first_line, as_int32.data());
    out.indices = as_int32;
  }
  return repeats ? with_duplicates_added(out) : out;
}

template <class T>
Span Compressed<T>::share_of_rows(Index count, Index index, Span within) const {
  const auto cost = [this](Index row) { return starts[row] + entries_per_row * row; };
  const auto start_of = [&](Index k) {
    const Index wanted = cost(within.first) + (cost(within.end()) - cost(within.first)) * k / count;
    Index low = within.first;
    for (Index high = within.end(); low < high;) {
      const Index middle = (low + high) / 2;
      cost(middle) < wanted ? low = middle + 1 : high = middle;
    }
    return low;
  };
  const Index first = start_of(index);
  return {first, start_of(index + 1) - first};
}

// A counting sort. Each task counts and then moves the entries of a range of rows, with a counter
// for each column, so there are no more tasks than leave those smaller than the matrix.
template <class T>
Compressed<T> Compressed<T>::transposed(Span within) const {
  const Index entries = starts[within.end()] - starts[within.first];
  const Work work = moving<T>("transpose", entries);
  const Index count =
      std::clamp<Index>(2 * entries / std::max<Index>(cols, 1), 1, task_count(work, 1));
  const Matrix<std::int32_t> counters =
      host_matrix<std::int32_t>(padded_length<std::int32_t>(cols), count);
  parallel_for(count, work, [&](Index task) {
    const Span mine = share_of_rows(count, task, within);
    std::int32_t* const counter = &counters(0, task);
    std::fill_n(counter, cols, 0);
    for (Index e = starts[mine.first]; e < starts[mine.end()]; ++e) ++counter[indices[e]];
  });
  std::vector<Index> new_starts(cols + 1);
  parallel_spans(cols, 16, traffic<Index>("transpose", count * cols), [&](Span span) {
    for (Index task = 0; task < count; ++task) {
      for (Index j = span.first; j < span.end(); ++j)
        new_starts[j + 1] +=
            std::exchange(counters(j, task), static_cast<std::int32_t>(new_starts[j + 1]));
    }
  });
  std::partial_sum(new_starts.begin(), new_starts.end(), new_starts.begin());
  const Matrix<std::int32_t> new_indices = host_matrix<std::int32_t>(entries, 1);
  const Matrix<T> new_values = host_matrix<T>(entries, 1);
  touch_pages(new_indices);
  touch_pages(new_values);
  parallel_for(count, work, [&](Index task) {
    const Span mine = share_of_rows(count, task, within);
    std::int32_t* const counter = &counters(0, task);
    for (Index i = mine.first; i < mine.end(); ++i) {
      for (Index e = starts[i]; e < starts[i + 1]; ++e) {
        const Index at = new_starts[indices[e]] + counter[indices[e]]++;
        new_indices.data()[at] = static_cast<std::int32_t>(i);
        new_values.data()[at] = values[e];
      }
    }
  });
  return {rows(), std::move(new_starts), new_indices, new_values};
}

template <class T>
template <class U>
Compressed<U> Compressed<T>::converted_to(double scale) const {
  Entries from = entries_of<T>({values.data(), stored(), 1}).times(scale);
  from.flushes = sizeof(U) < sizeof(T);
  const Matrix<U> to = host_matrix<U>(stored(), 1);
  Host<U>::decode(from, 0, 0, to);
  return {cols, starts, indices, to};
}

template <class T>
Compressed<T> Compressed<T>::mapped(const Affine& map) const {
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
    for_rows(moving<T>("map entries", stored()), [&](Span span) {
      for (Index i = span.first; i < span.end(); ++i) {
        for (Index e = starts[i]; e < starts[i + 1]; ++e)
          to.data()[e] = value_of(values[e], map.in_rows ? i : indices[e]);
      }
    });
    return {cols, starts, indices, to};
  }

  // A row has its filled features first, and then its other entries.
  const auto filled_in = [&](Index i) {
    return !map.in_rows ? std::ssize(filled) : places[i] < 0 ? 0 : cols;
  };
  const auto count = [&](Index i, Places& /*unused*/) {
    Index total = filled_in(i);
    for (Index e = starts[i]; e < starts[i + 1]; ++e)
      total += places[map.in_rows ? i : indices[e]] < 0;
    return total;
  };
  return rebuilt(
      *this, count, [&](Index i, Places& /*unused*/, std::int32_t* new_indices, T* new_values) {
        const auto put = [&](Index at, std::int32_t j, T x) {
          new_indices[at] = j;
          new_values[at] = value_of(x, map.in_rows ? i : j);
        };
        Index end = filled_in(i);
        for (std::int32_t k = 0; k < end; ++k) put(k, map.in_rows ? k : filled[k], 0);
        for (Index e = starts[i]; e < starts[i + 1]; ++e) {
          const std::int32_t j = indices[e];
          put(places[map.in_rows ? i : j] < 0 ? end++ : map.in_rows ? j : places[j], j, values[e]);
        }
      });
}

template <class T>
void Compressed<T>::scatter(Index row, Index col, View<T> out) const {
  const Work work = moving<T>("densify", starts[row + out.rows()] - starts[row]);
  parallel_spans(out.rows(), out.col_stride() == 1 ? 1 : 16, work, [&](Span span) {
    for (Index i = span.first; i < span.end(); ++i) {
      for (Index e = starts[row + i]; e < starts[row + i + 1]; ++e) {
        const Index j = indices[e] - col;
        if (j >= 0 && j < out.cols()) out(i, j) = values[e];
      }
    }
  });
}

LOWSPAN_INSTANTIATE(Compressed);
#define LOWSPAN_CONVERSIONS(Single, Double)                                   \
  template Compressed<Single> Compressed<Single>::converted_to(double) const; \
  template Compressed<Double> Compressed<Single>::converted_to(double) const; \
  template Compressed<Single> Compressed<Double>::converted_to(double) const; \
  template Compressed<Double> Compressed<Double>::converted_to(double) const
LOWSPAN_CONVERSIONS(float, double);
LOWSPAN_CONVERSIONS(std::complex<float>, std::complex<double>);

}  // namespace lowspan::detail
