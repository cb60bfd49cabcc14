#include "input/sparse_file.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "core/message.hpp"
#include "input/partitioned.hpp"
#include "source/magnitude.hpp"
#include "source/sparse.hpp"

namespace lowspan::detail {

template <class T>
SparseFile<T>::SparseFile(SparseReader<T> reader) : reader_(std::move(reader)) {
  constexpr Index stripe_entries = Index{1} << 22;
  const std::vector<Index>& starts = reader_.starts;
  const Index lines = reader_.order == Order::row_major ? reader_.rows : reader_.cols;
  require(std::ssize(starts) == lines + 1, "the sparse matrix has ", starts.size(), " starts for ",
          lines, " lines, but needs one start more than lines");
  require(starts[0] >= 0 && std::ranges::is_sorted(starts),
          "the starts of the sparse matrix's lines must not be negative or decrease");
  Index most = 0;
  while (bounds_.back() < lines) {
    const Index first = bounds_.back();
    const auto beyond =
        std::partition_point(starts.begin() + first + 2, starts.end(),
                             [&](Index at) { return at - starts[first] <= stripe_entries; });
    bounds_.push_back(beyond - starts.begin() - 1);
    most = std::max(most, starts[bounds_.back()] - starts[first]);
  }
  require(most <= INT32_MAX, "a line of the sparse matrix is said to have ", most, " entries");
  indices_ = host_matrix<std::int32_t>(most, 1);
  values_ = host_matrix<T>(most, 1);
}

template <class T>
Compressed<T> SparseFile<T>::read(Index stripe) {
  const Index first = bounds_[stripe];
  const Index lines = bounds_[stripe + 1] - first;
  std::vector<std::int32_t> starts(lines + 1);
  for (Index i = 0; i <= lines; ++i)
    starts[i] = static_cast<std::int32_t>(reader_.starts[first + i] - reader_.starts[first]);
  const auto stored = static_cast<std::size_t>(starts.back());
  if (stored > 0)
    reader_.read(reader_.starts[first], {indices_.data(), stored}, {values_.data(), stored});
  const bool by_rows = reader_.order == Order::row_major;
  return Compressed<T>::from_lines(
      {by_rows ? lines : reader_.rows, by_rows ? reader_.cols : lines, reader_.order, starts.back(),
       starts.data(), indices_.data(), values_.data()},
      first);
}

template <class T>
std::shared_ptr<Source<T>> SparseFile<T>::open(const std::shared_ptr<SparseFile>& file,
                                               Queue<T>& queue, const Axis& rows,
                                               const Affine& map) {
  const Order order = file->reader_.order;
  const bool by_rows = order == Order::row_major;
  const auto mapped = [file, map](Index k) {
    return file->read(k).mapped(map.from<T>(file->first_line(k), 0));
  };
  const auto squares_in = [&queue](const Compressed<T>& lines, double scale) {
    return squares_of<T>(queue, {lines.values.data(), lines.stored(), 1}, scale);
  };
  const auto squares = [&](double scale) {
    CompensatedSum sum;
    for (Index k = 0; k < file->stripes(); ++k) sum.add(squares_in(mapped(k), scale));
    return sum.value();
  };
  const auto describe = [&] {
    std::string fault;
    for (Index k = 0; k < file->stripes() && fault.empty(); ++k) {
      const Index line = file->first_line(k);
      fault = describe_non_finite(mapped(k), order, rows.offset() + (by_rows ? line : 0),
                                  by_rows ? 0 : line);
    }
    return fault;
  };
  const Magnitude magnitude = NormCheck<T>().measure(rows, squares, describe);

  const auto load = [=, &queue, scale = magnitude.scale](Index k) {
    Compressed<T> lines = mapped(k);
    if (scale != 1) lines = lines.template converted_to<T>(scale);
    return std::make_shared<SparseSource<T>>(queue, by_rows ? lines.rows() : lines.cols,
                                             by_rows ? lines.cols : lines.rows(), order, lines,
                                             Magnitude{scale, std::sqrt(squares_in(lines, 1))});
  };
  const std::vector<Index>& starts = file->reader_.starts;
  const double entries = rows.sum(static_cast<double>(starts.back() - starts.front()));
  return std::make_shared<PartitionedSource<T>>(
      queue, rows, file->reader_.cols,
      typename PartitionedSource<T>::Layout{order, file->bounds_, Storage::streamed_sparse,
                                            entries},
      load, magnitude);
}

template <class T>
SparseReader<T> reader_of(const SparseView<T>& a) {
  std::vector<Index> starts((a.order() == Order::row_major ? a.rows() : a.cols()) + 1);
  for (Index line = 0; line < std::ssize(starts); ++line)
    starts[line] = std::min(a.start(line), a.stored());
  return {a.rows(), a.cols(), a.order(), std::move(starts),
          [a](Index first, std::span<std::int32_t> indices, std::span<T> values) {
            for (Index e = 0; e < std::ssize(values); ++e) {
              indices[e] =
                  static_cast<std::int32_t>(std::clamp<Index>(a.index(first + e), -1, INT32_MAX));
              values[e] = a.value(first + e);
            }
          }};
}

LOWSPAN_INSTANTIATE(SparseFile);
#define LOWSPAN_READER(T) template SparseReader<T> reader_of(const SparseView<T>&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_READER)

}  // namespace lowspan::detail
