#include "input/sparse_file.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "core/message.hpp"
#include "passes/sweeps.hpp"
#include "source/magnitude.hpp"
#include "source/pieces.hpp"

namespace lowspan::detail {
namespace {

/// Two stripes are in memory at a time, which makes the four million entries of docs/data.md.
constexpr Index stripe_entries = Index{1} << 21;

}  // namespace

template <class T>
SparseFile<T>::SparseFile(Queue<T>& queue, const Axis& rows, SparseReader<T> reader)
    : Source<T>(queue, rows, reader.cols, {reader.order, Storage::streamed_sparse}),
      reader_(std::move(reader)) {
  const std::vector<Index>& starts = reader_.starts;
  const Index lines = by_rows() ? reader_.rows : reader_.cols;
  require(std::ssize(starts) == lines + 1, "the sparse matrix has ", starts.size(), " starts for ",
          lines, " lines, but needs one start more than lines");
  require(starts[0] >= 0 && std::ranges::is_sorted(starts),
          "the starts of the sparse matrix's lines must not be negative or decrease");
  std::array<Index, 2> most{};
  for (Index k = 0; bounds_[k] < lines; ++k) {
    const Index first = bounds_[k];
    const auto beyond =
        std::partition_point(starts.begin() + first + 2, starts.end(),
                             [&](Index at) { return at - starts[first] <= stripe_entries; });
    bounds_.push_back(beyond - starts.begin() - 1);
    const Index stored = starts[bounds_.back()] - starts[first];
    require(stored <= INT32_MAX, "a line of the sparse matrix is said to have ", stored,
            " entries");
    most[k % 2] = std::max(most[k % 2], stored);
  }
  for (const int k : {0, 1})
    buffers_[k] = {host_matrix<std::int32_t>(most[k], 1), host_matrix<T>(most[k], 1)};
}

template <class T>
void SparseFile<T>::read(Index k) {
  Buffer& buffer = buffers_[k % 2];
  if (buffer.stripe == k) return;
  // If the reader throws, nothing may be left that trusts this buffer.
  if (std::exchange(buffer.stripe, -1) == prepared_) prepared_ = -1;
  const Index first = reader_.starts[bounds_[k]];
  const auto stored = static_cast<std::size_t>(reader_.starts[bounds_[k + 1]] - first);
  if (stored > 0)
    reader_.read(first, {buffer.indices.data(), stored}, {buffer.values.data(), stored});
  buffer.stripe = k;
}

template <class T>
void SparseFile<T>::prepare(Index k) {
  if (prepared_ == k) return;
  prepared_ = -1;
  stripe_.reset();
  const auto [first, count] = lines_of(k);
  std::vector<std::int32_t> starts(count + 1);
  for (Index i = 0; i <= count; ++i)
    starts[i] = static_cast<std::int32_t>(reader_.starts[first + i] - reader_.starts[first]);
  const SparseView<T> given(by_rows() ? count : reader_.rows, by_rows() ? reader_.cols : count,
                            reader_.order, starts.back(), starts.data(),
                            buffers_[k % 2].indices.data(), buffers_[k % 2].values.data());
  Compressed<T> lines = Compressed<T>::from_lines(given, first).mapped(map_.from<T>(first, 0));
  if (scale_ != 1) lines = lines.template converted_to<T>(scale_);
  stripe_.emplace(this->queue(), given.rows(), given.cols(), reader_.order, std::move(lines),
                  Magnitude{scale_});
  prepared_ = k;
}

template <class T>
void SparseFile<T>::sweep(const Visit& visit, Span lines, Index entry_bytes) {
  const Index first = std::ranges::upper_bound(bounds_, lines.first) - bounds_.begin() - 1;
  const Index end =
      std::lower_bound(bounds_.begin(), bounds_.end() - 1, lines.end()) - bounds_.begin();
  const auto prepared_bytes = [&](Index k) {
    prepare(k);
    return stripe_->given().stored() * entry_bytes;
  };
  for_each_piece({first, end - first}, {[this](Index k) { read(k); }, prepared_bytes,
                                        [&](Index k) { visit(*stripe_, lines_of(k)); }});
}

template <class T>
void SparseFile<T>::measure(const Affine& map) {
  const Axis& rows = this->row_axis();
  const auto squares = [this](double scale) {
    CompensatedSum sum;
    sweep([&](SparseSource<T>& stripe, Span) { sum.add(stripe.squares(scale)); }, {0, INT64_MAX},
          sizeof(T));
    return sum.value();
  };
  const auto check = [&] {
    sweep([&](SparseSource<T>& stripe, Span lines) {
      require_finite(stripe.given(), this->order(), "the matrix",
                     rows.offset() + (by_rows() ? lines.first : 0), by_rows() ? 0 : lines.first);
    });
  };
  // A prepared stripe has the map and the scale that were in force at the time.
  map_ = map;
  prepared_ = -1;
  this->magnitude_ = NormCheck<T>().measure(rows, squares, check);
  scale_ = this->magnitude_.scale;
  prepared_ = -1;
  this->layout_.entries = rows.sum(static_cast<double>(reader_.starts.back() - reader_.starts[0]));
}

template <class T>
void SparseFile<T>::sum(View<T> y, const std::function<void(Source<T>&, Span, View<T>)>& find) {
  const Index size = y.rows() * y.cols();
  const Matrix<T> term = host_matrix<T>(y.rows(), y.cols());
  const Matrix<Wide<T>> total = host_matrix<Wide<T>>(y.rows(), y.cols());
  host_queue<Wide<T>>().set_diagonal(total, 0);
  sweep([&](Source<T>& stripe, Span lines) {
    find(stripe, lines, term);
    parallel_spans(size, 1, traffic<Wide<T>>("add partial sums", 3 * size), [&](Span span) {
      for (Index k = span.first; k < span.end(); ++k) total.data()[k] += Wide<T>(term.data()[k]);
    });
  });
  Host<T>::decode(entries_of<Wide<T>>(total), 0, 0, y);
}

template <class T>
void SparseFile<T>::apply(bool flipped, ConstView<T> x, View<T> y) {
  if (y.cols() == 0) return;
  if (flipped == by_rows()) {
    sum(y, [&](Source<T>& stripe, Span lines, View<T> term) {
      stripe.apply(flipped, x.row_range(lines.first, lines.count), term);
    });
  } else {
    sweep([&](Source<T>& stripe, Span lines) {
      stripe.apply(flipped, x, y.row_range(lines.first, lines.count));
    });
  }
  this->complete(flipped, y);
}

template <class T>
void SparseFile<T>::power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) {
  if (!this->may_fuse(flipped) || flipped != by_rows())
    return Source<T>::power_step(flipped, x, z, y);
  sum(y, [&](Source<T>& stripe, Span lines, View<T> term) {
    stripe.power_step(flipped, x, z.cols() > 0 ? z.row_range(lines.first, lines.count) : z, term);
  });
  this->complete(flipped, y);
}

template <class T>
void SparseFile<T>::copy_block(Index row, Index col, View<T> out) {
  const Span wanted = by_rows() ? Span{row, out.rows()} : Span{col, out.cols()};
  const auto copy = [&](Source<T>& stripe, Span lines) {
    const Index from = std::max(wanted.first, lines.first);
    const Index count = std::min(wanted.end(), lines.end()) - from;
    by_rows() ? stripe.copy_block(from - lines.first, col, out.row_range(from - row, count))
              : stripe.copy_block(row, from - lines.first, out.col_range(from - col, count));
  };
  if (!out.empty()) sweep(copy, wanted);
}

template <class T>
std::optional<double> SparseFile<T>::residual_squares(Operand<T> left, Operand<T> right) {
  CompensatedSum total;
  sweep([&](SparseSource<T>& stripe, Span lines) {
    SparseSource<T> measured(this->queue(), stripe.rows(), stripe.cols(), stripe.order(),
                             stripe.given(), Magnitude{.norm = std::sqrt(stripe.squares(1))});
    total.add(Sweeps<T>::residual_squares(
        measured, by_rows() ? left.row_range(lines.first, lines.count) : left,
        by_rows() ? right : right.col_range(lines.first, lines.count)));
  });
  return this->sum_over_processes(total.value());
}

template <class T>
SparseReader<T> reader_of(const SparseView<T>& a) {
  std::vector<Index> starts((a.order() == Order::row_major ? a.rows() : a.cols()) + 1);
  for (Index line = 0; line < std::ssize(starts); ++line)
    starts[line] = std::min(a.start(line), a.stored());
  const auto read = [a](Index first, std::span<std::int32_t> indices, std::span<T> values) {
    const Index count = std::ssize(values);
    parallel_spans(count, 1, traffic<T>("copy", 3 * count), [&](Span span) {
      for (Index e = span.first; e < span.end(); ++e) {
        indices[e] =
            static_cast<std::int32_t>(std::clamp<Index>(a.index(first + e), -1, INT32_MAX));
        values[e] = a.value(first + e);
      }
    });
  };
  return {a.rows(), a.cols(), a.order(), std::move(starts), read};
}

LOWSPAN_INSTANTIATE(SparseFile);
#define LOWSPAN_READER(T) template SparseReader<T> reader_of(const SparseView<T>&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_READER)

}  // namespace lowspan::detail
