#include "stream/row_stream.hpp"

#include <algorithm>
#include <limits>

#include "backend/host.hpp"
#include "backend/team.hpp"
#include "core/message.hpp"
#include "dense/signs.hpp"
#include "input/open.hpp"
#include "input/sparse_file.hpp"
#include "source/magnitude.hpp"

namespace lowspan::detail {
namespace {

/// Sparse rows wait until they have this many entries, or this many rows.
constexpr Index sparse_entries = Index{1} << 21;
constexpr Index sparse_lines = Index{1} << 15;

Entries row_range(Entries a, Index first, Index count) {
  a.stored.data = a.address(first, 0);
  a.stored.rows = count;
  return a;
}

/// A stream has no result to stop with, so the callback can only end its work by throwing.
Options for_sketch(const Options& run) {
  Options options;
  if (run.progress) {
    options.progress = [&run](const Progress& progress) {
      run.progress(progress);
      return true;
    };
  }
  return options;
}

}  // namespace

template <class W>
RowStream<W>::RowStream(const StreamTarget& target)
    : sketch_(std::make_shared<Sketch<W>>(Sketch<W>{.target = target})) {}

template <class W>
Entries RowStream<W>::dense_entries() const {
  return entries_of<W>({dense_.entries().data(), dense_rows(), sketch_->cols, Order::row_major});
}

template <class W>
SparseView<W> RowStream<W>::sparse_view() const {
  return {sparse_rows(),
          sketch_->cols,
          Order::row_major,
          values_.size(),
          starts_.entries().data(),
          indices_.entries().data(),
          values_.entries().data()};
}

template <class W>
void RowStream<W>::require_width(Index cols, const char* name) {
  require(cols > 0, name, " has no columns");
  require(cols == cols_.value_or(cols), name, " has ", cols, " columns, but the stream has ",
          cols_.value_or(0));
  if (cols_) return;
  cols_ = cols;
  sketch_ = std::make_shared<Sketch<W>>(Sketch<W>{.target = sketch_->target, .cols = cols});
}

template <class W>
void RowStream<W>::change(const Options& run, const std::function<void(Sketch<W>&)>& how) {
  if (run.progress) run.progress({});
  Sketch<W> next = *sketch_;
  next.ledger.is_single = is_single_;
  how(next);
  sketch_ = std::make_shared<Sketch<W>>(std::move(next));
}

template <class W>
void RowStream<W>::take(Entries rows, Index first_row, const Options& run) {
  const Index n = sketch_->cols;
  while (rows.rows() > 0) {
    const Index wanted = capacity();
    const Index count = std::min(rows.rows(), std::max<Index>(wanted - dense_rows(), 1));
    if (count < wanted || dense_rows() > 0) {
      const View<W> added(dense_.append(count * n, wanted * n).data(), count, n, Order::row_major);
      Host<W>::decode(rows, 0, 0, added);
      checked_norm<W>(added, first_row);
    }
    if (count == wanted || dense_rows() >= wanted) {
      change(run, [&](Sketch<W>& sketch) {
        sketch.add(dense_rows() > 0 ? dense_entries() : row_range(rows, 0, count), first_row);
        dense_ = {};
        sketch.reduce(run);
      });
    }
    rows = row_range(rows, count, rows.rows() - count);
    first_row += count;
  }
}

template <class W>
void RowStream<W>::add_sparse_rows(const Options& run) {
  if (sparse_rows() == 0) return;
  change(run, [&](Sketch<W>& sketch) {
    const Index kept = sketch.kept;
    sketch.add(sparse_view(), run);
    if (sketch.height() > kept + sketch.kept + sketch.kept / 2) sketch.reduce(run);
  });
  starts_ = indices_ = {};
  values_ = {};
}

template <class W>
template <class T>
void RowStream<W>::take(const Compressed<T>& rows, Index first_row, const Options& run) {
  require_finite(rows, Order::row_major, "the batch", first_row);
  const Index n = sketch_->cols;
  for (Index row = 0; row < rows.rows();) {
    if (sketch_->target.prefers_gram(n, sketch_->kept) || 8 * rows.stored() > rows.rows() * n) {
      const Index count = std::min(capacity(), rows.rows() - row);
      const Matrix<T> dense = host_matrix<T>(count, n, Order::row_major);
      std::fill_n(dense.data(), count * n, T(0));
      rows.scatter(row, 0, dense);
      take(entries_of<T>(dense), first_row + row, run);
      row += count;
      continue;
    }
    // The left vectors of the waiting rows should take no more memory than their entries. Until
    // many rows have been seen, the rank is unknown.
    const Index most = std::max(capacity(), std::min({sparse_lines, 4 * sketch_->ledger.rows,
                                                      4 * sparse_entries / (sketch_->kept + 32)}));
    if (starts_.size() == 0) starts_.append(1)[0] = 0;
    for (; row < rows.rows() && sparse_rows() < most && values_.size() < sparse_entries; ++row) {
      const Index first = rows.starts[row];
      const Index count = rows.starts[row + 1] - first;
      std::copy_n(rows.indices.data() + first, count, indices_.append(count).data());
      std::copy_n(rows.values.data() + first, count, values_.append(count).data());
      starts_.append(1)[0] = static_cast<std::int32_t>(values_.size());
    }
    if (sparse_rows() >= most || values_.size() >= sparse_entries) add_sparse_rows(run);
  }
}

template <class W>
template <class T>
RowStream<W> RowStream<W>::plus(const Input<T>& batch, const Options& given) const {
  const Team team(given);
  const Options run = for_sketch(given);
  const auto [m, n] = shape_of(batch);
  require(batch.device() == "cpu", "the batch is on ", batch.device(),
          ", but a stream is on the CPU; move it first");
  RowStream next = *this;
  next.require_width(n, "the batch");
  next.is_single_ = is_single_ && (m == 0 || sizeof(Real<T>) == 4);
  const auto* const file = matrix_if<SparseReader<T>>(batch);
  if (const auto entries = entries_if(batch)) {
    next.take(*entries, 0, run);
  } else if (const auto* sparse = matrix_if<SparseView<T>>(batch)) {
    const Compressed<T> lines = Compressed<T>::from_lines(*sparse);
    next.take(sparse->order() == Order::row_major ? lines : lines.transposed(), 0, run);
  } else if (const auto* reader = matrix_if<BlockReader<T>>(batch)) {
    for (Index row = 0; row < m;) {
      const Matrix<T> block = host_matrix<T>(std::min(next.capacity(), m - row), n, reader->order);
      reader->read(row, 0, block);
      next.take(entries_of<T>(block), row, run);
      row += block.rows();
    }
  } else {
    require(file != nullptr && file->order == Order::row_major,
            "the batch is an operator or a sparse file of columns, but a stream needs its rows");
    SparseFile<T>(host_queue<T>(), m, *file).sweep([&](SparseSource<T>& stripe, Span lines) {
      next.take(stripe.given(), lines.first, run);
    });
  }
  return next;
}

template <class W>
RowStream<W> RowStream<W>::plus(const RowStream& other, const Options& given) const {
  StreamTarget theirs = other.sketch_->target;
  theirs.seed = sketch_->target.seed;
  require(theirs == sketch_->target,
          "streams can only be merged if they have the same tolerance, ranks and centring");
  if (!other.cols_) return *this;
  const Team team(given);
  const Options run = for_sketch(given);
  RowStream next = *this;
  next.require_width(*other.cols_, "the other stream");
  next.is_single_ = is_single_ && other.is_single_;
  if (other.sketch_->ledger.rows > 0) {
    next.change(run, [&](Sketch<W>& sketch) {
      sketch.join(*other.sketch_);
      if (sketch.height() >= sketch.kept + next.capacity()) sketch.reduce(run);
    });
  }
  next.take(other.dense_entries(), 0, run);
  if (other.sparse_rows() > 0) next.take(Compressed<W>::from_lines(other.sparse_view()), 0, run);
  return next;
}

template <class W>
Sketch<W> RowStream<W>::whole(const Options& given) const {
  const Team team(given);
  const Options run = for_sketch(given);
  RowStream next = *this;
  next.add_sparse_rows(run);
  next.change(run, [&](Sketch<W>& sketch) {
    if (dense_rows() > 0) sketch.add(dense_entries(), 0);
  });
  return *next.sketch_;
}

template <class W>
RowStream<W> RowStream<W>::compacted(const Options& given) const {
  const Team team(given);
  RowStream next(sketch_->target);
  next.cols_ = cols_;
  next.is_single_ = is_single_;
  next.change(given, [&](Sketch<W>& sketch) {
    sketch = whole(given);
    if (!sketch.gram.empty() || sketch.height() > sketch.kept) sketch.reduce(for_sketch(given));
  });
  return next;
}

template <class T>
PCA<T> result_in(const Sketch<Wide<T>>& sketch, const Options& run) {
  require(sketch.cols > 0, "the stream has had no rows yet");
  const Team team(run);
  Sketch<Wide<T>> in_t = sketch;
  in_t.ledger.is_single = sizeof(Real<T>) == 4;
  const PCA<Wide<T>> wide = in_t.result(for_sketch(run));
  require(wide.s.empty() || wide.s[0] <= std::numeric_limits<Real<T>>::max(),
          "the rows' singular values are beyond the range of their type");
  PCA<T> result;
  static_cast<Report&>(result) = wide;
  const Matrix<T> v = converted<T>(wide.Vh.transposed());
  result.U = host_matrix<T>(wide.U.rows(), 0);
  fix_signs<T>(host_queue<T>(), v.rows(), v, result.U, wide.rel_error);
  result.Vh = {v.transposed(), v.owner()};
  result.s.assign(wide.s.begin(), wide.s.end());
  for (const Wide<T> value : wide.mean) result.mean.push_back(static_cast<T>(value));
  result.explained_variance.assign(wide.explained_variance.begin(), wide.explained_variance.end());
  result.explained_variance_ratio.assign(wide.explained_variance_ratio.begin(),
                                         wide.explained_variance_ratio.end());
  result.total_variance = wide.total_variance;
  return result;
}

template class RowStream<double>;
template class RowStream<std::complex<double>>;
#define LOWSPAN_STREAM(T)                                                                      \
  template RowStream<Wide<T>> RowStream<Wide<T>>::plus(const Input<T>&, const Options&) const; \
  template PCA<T> result_in<T>(const Sketch<Wide<T>>&, const Options&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_STREAM)

}  // namespace lowspan::detail
