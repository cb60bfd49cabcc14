#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "backend/compressed.hpp"
#include "lowspan/input.hpp"
#include "stream/append_only.hpp"
#include "stream/sketch.hpp"

namespace lowspan::detail {

/// A sketch, and the rows that wait until there are enough of them to add. It is a value that is
/// copied in constant time, so each change gives a new stream, and one that fails leaves the old.
///
/// W is of double precision. Of a `run`, only the threads and the progress callback are used.
template <class W>
class RowStream {
 public:
  explicit RowStream(const StreamTarget& target);

  /// Nothing before the first batch.
  std::optional<Index> cols() const { return cols_; }
  Index rows() const { return sketch_->ledger.rows + dense_rows() + sparse_rows(); }
  /// Whether all rows have come in single precision.
  bool is_single() const { return is_single_; }

  template <class T>
  RowStream plus(const Input<T>& batch, const Options& run) const;
  RowStream plus(const RowStream& other, const Options& run) const;
  /// The same stream with no rows waiting, as small as it can be.
  RowStream compacted(const Options& run) const;
  /// The sketch with the waiting rows on its stack.
  Sketch<W> whole(const Options& run) const;

  /// The stream in a versioned format, and back. A complex stream also loads a real one's.
  std::string saved() const;
  static RowStream loaded(std::string_view bytes);

 private:
  Index dense_rows() const { return dense_.size() / std::max<Index>(cols_.value_or(1), 1); }
  Index sparse_rows() const { return std::max<Index>(starts_.size() - 1, 0); }
  Entries dense_entries() const;
  SparseView<W> sparse_view() const;
  Index capacity() const { return sketch_->target.capacity(sketch_->cols, sketch_->kept); }

  void require_width(Index cols, const char* name);
  /// `first_row` is where the rows stand in their batch.
  void take(Entries rows, Index first_row, const Options& run);
  template <class T>
  void take(const Compressed<T>& rows, Index first_row, const Options& run);
  /// Replaces the sketch by a changed copy.
  void change(const Options& run, const std::function<void(Sketch<W>&)>& how);
  void add_sparse_rows(const Options& run);
  /// Calls `field` on everything that is stored, in the format's order.
  template <class Field>
  void each_field(Sketch<W>& sketch, Field& field);

  std::shared_ptr<const Sketch<W>> sketch_;
  std::optional<Index> cols_;
  bool is_single_ = true;
  /// The waiting rows: dense ones one after another, and sparse ones as CSR.
  AppendOnly<W> dense_;
  AppendOnly<std::int32_t> starts_;
  AppendOnly<std::int32_t> indices_;
  AppendOnly<W> values_;
};

/// The result of a sketch, rounded to T.
template <class T>
PCA<T> result_in(const Sketch<Wide<T>>& sketch, const Options& run);

}  // namespace lowspan::detail
