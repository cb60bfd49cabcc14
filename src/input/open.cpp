#include "input/open.hpp"

#include "backend/blocking.hpp"
#include "core/message.hpp"
#include "input/centred.hpp"
#include "input/sparse_file.hpp"
#include "source/callbacks.hpp"
#include "source/dense.hpp"
#include "source/encoded.hpp"
#include "source/probed.hpp"
#include "source/row_scaled.hpp"
#include "source/sparse.hpp"
#include "source/striped.hpp"

namespace lowspan::detail {
namespace {

/// Adds the block at (row, col) of a dense matrix.
template <class T>
void tally_block(const Entries& block, Index row, Index col, const Affine& map, Tally& tally) {
  const Entries mapped = block.mapped(map.from<T>(row, col));
  tally.add<T>(map.in_rows ? mapped.transposed() : mapped, map.in_rows ? row : col);
}

template <class T>
class Opener {
 public:
  Opener(Queue<T>& queue, const Axis& rows, const Treatment& treatment)
      : queue_(queue), rows_(rows), treatment_(treatment) {}

  /// `plain` is the same matrix, if it has the type that is computed in.
  Opened<T> dense(const Entries& a, const ConstView<T>* plain, Storage storage) const {
    if (storage == Storage::streamed) require_room(a.rows(), a.cols());
    const Survey<T> survey = survey_of<T>(treatment_, rows_, a);
    const Entries mapped = a.mapped(survey.map);
    if (storage == Storage::streamed) {
      return measured(std::make_shared<StripedSource<T>>(queue_, rows_, a.cols(), a.order(),
                                                         storage, decoder<T>(mapped)),
                      survey);
    }
    if (plain != nullptr && treatment_.factors && !treatment_.needs_sums()) {
      const auto scaled = std::make_shared<RowScaledDense<T>>(queue_, rows_, *plain,
                                                              *treatment_.factors, survey.map);
      return measured(scaled, {.squares = scaled->weigh()});
    }
    if (plain == nullptr || !survey.map.is_identity())
      return measured(std::make_shared<EncodedSource<T>>(queue_, rows_, mapped), survey);
    return {std::make_shared<DenseSource<T>>(queue_, rows_, Matrix<const T>(*plain, nullptr), false,
                                             survey.squares),
            survey.features};
  }

  Opened<T> blocks(const BlockReader<T>& reader) const {
    require_room(reader.rows, reader.cols);
    const Survey<T> survey =
        survey_of<T>(treatment_, rows_, reader.cols, [&](const Affine& map, Tally& tally) {
          StripedSource<T>(queue_, rows_, reader).sweep(1, [&](Index row, Index col, View<T> tile) {
            tally_block<T>(entries_of<T>(tile), row, col, map, tally);
          });
        });
    return measured(std::make_shared<StripedSource<T>>(queue_, rows_, reader, survey.map), survey);
  }

  Opened<T> sparse(const SparseView<T>& a) const {
    const Compressed<T> lines = Compressed<T>::from_lines(a);
    const Survey<T> survey = survey_lines(
        a.order(), a.cols(), [&](const Affine& map, Tally& tally) { tally.add(lines, map, 0); });
    const Compressed<T> mapped = lines.mapped(for_lines(survey.sparse_map, a.order()));
    return less_means(std::make_shared<SparseSource<T>>(queue_, rows_, a.cols(), a.order(), mapped),
                      survey);
  }

  Opened<T> sparse_file(const SparseReader<T>& a) const {
    require_room(a.rows, a.cols);
    const auto file = std::make_shared<SparseFile<T>>(queue_, rows_, a);
    const Survey<T> survey = survey_lines(a.order, a.cols, [&](const Affine& map, Tally& tally) {
      file->sweep([&](SparseSource<T>& stripe, Span lines) {
        tally.add(stripe.given(), map.from<T>(lines.first, 0), map.in_rows ? lines.first : 0);
      });
    });
    file->measure(for_lines(survey.sparse_map, a.order));
    return less_means(file, survey);
  }

  Opened<T> products(const Operator<T>& a) const {
    require(!treatment_.scales && !treatment_.drops, treatment_.scales ? "scale" : "missing",
            " needs the matrix's entries, but it is an operator");
    const auto callbacks = std::make_shared<CallbackSource<T>>(queue_, a);
    if (callbacks->full_rank() > probe_count + sketch_width) {
      Opened<T> opened = treatment_.centres ? centre_by_products<T>(callbacks, treatment_.in_rows)
                                            : Opened<T>{callbacks};
      if (treatment_.factors)
        opened.source = std::make_shared<RowScaledSource<T>>(opened.source, *treatment_.factors);
      return opened;
    }
    const Matrix<T> entries =
        a.cols > a.rows
            ? copy_of(queue_, adjoint(CallbackSource<T>(
                                          queue_, {a.cols, a.rows, a.multiply_adjoint, a.multiply})
                                          .take()))
            : callbacks->take();
    if (!treatment_.any()) {
      return {std::make_shared<DenseSource<T>>(queue_, rows_,
                                               Matrix<const T>(entries, entries.owner()), true)};
    }
    Entries written = entries_of<T>(entries);
    written.owner = entries.owner();
    return dense(written, nullptr, Storage::dense);
  }

 private:
  /// A job that cannot fit should not read the matrix first.
  static void require_room(Index rows, Index cols) {
    require_memory(matrix_bytes(rows + cols, std::min<Index>({16, rows, cols}), sizeof(T)));
  }

  static Opened<T> measured(const std::shared_ptr<StripedSource<T>>& a, const Survey<T>& survey) {
    a->measure(1, survey.squares);
    return {a, survey.features};
  }

  /// The map of a sparse matrix's lines as rows.
  static Affine for_lines(const Affine& map, Order order) {
    return order == Order::row_major ? map : map.transposed();
  }
  Survey<T> survey_lines(Order order, Index cols, const TallyPass& stored) const {
    return survey_of<T>(treatment_, rows_, cols, [&](const Affine& map, Tally& tally) {
      stored(for_lines(map, order), tally);
      tally.add_zeros(map, map.in_rows ? cols : rows_.here());
    });
  }
  /// Subtracts what the sparse map has left of the means.
  Opened<T> less_means(const std::shared_ptr<Source<T>>& a, const Survey<T>& survey) const {
    if (!treatment_.centres) return {a, survey.features};
    std::vector<T> rest(survey.features.mean.size());
    for (Index k = 0; k < std::ssize(rest) * parts<T>; ++k) {
      reinterpret_cast<Real<T>*>(rest.data())[k] =
          static_cast<Real<T>>(survey.sparse_map(survey.map.shift(k), k) * a->magnitude().scale);
    }
    return {less_small_means(a, rest, treatment_.in_rows, treatment_.single_means),
            survey.features};
  }

  Queue<T>& queue_;
  const Axis& rows_;
  const Treatment& treatment_;
};

}  // namespace

template <class T>
std::pair<Index, Index> shape_of(const Input<T>& input) {
  std::pair<Index, Index> shape;
  if (const auto dense = entries_if(input)) {
    shape = {dense->rows(), dense->cols()};
    require(shape.first == 0 || shape.second == 0 || dense->stored.data != nullptr, "a ",
            shape.first, " x ", shape.second, " matrix has a null data pointer");
  } else if (const auto* sparse = matrix_if<SparseView<T>>(input)) {
    shape = {sparse->rows(), sparse->cols()};
  } else if (const auto* products = matrix_if<Operator<T>>(input)) {
    shape = {products->rows, products->cols};
  } else if (const auto* reader = matrix_if<BlockReader<T>>(input)) {
    shape = {reader->rows, reader->cols};
    require(static_cast<bool>(reader->read), "the block reader has no read");
  } else if (const auto* file = matrix_if<SparseReader<T>>(input)) {
    shape = {file->rows, file->cols};
    require(static_cast<bool>(file->read), "the sparse reader has no read");
  }
  require(shape.first >= 0 && shape.second >= 0, "a matrix is ", shape.first, " x ", shape.second,
          ", but sizes must not be negative");
  return shape;
}

template <class T>
Survey<T> survey_of(const Treatment& treatment, const Axis& rows, const Entries& a) {
  return survey_of<T>(treatment, rows, a.cols(), [&](const Affine& map, Tally& tally) {
    tally_block<T>(a, 0, 0, map, tally);
  });
}

template <class T>
Opened<T> open_on_host(Queue<T>& queue, const Axis& rows, const Input<T>& input, Storage storage,
                       const Treatment& treatment) {
  const Opener<T> open(queue, rows, treatment);
  if (const auto entries = entries_if(input))
    return open.dense(*entries, matrix_if<ConstView<T>>(input), storage);
  if (const auto* sparse = matrix_if<SparseView<T>>(input))
    return is_streamed(storage) ? open.sparse_file(reader_of(*sparse)) : open.sparse(*sparse);
  if (const auto* file = matrix_if<SparseReader<T>>(input)) return open.sparse_file(*file);
  if (const auto* products = matrix_if<Operator<T>>(input)) return open.products(*products);
  return open.blocks(*matrix_if<BlockReader<T>>(input));
}

#define LOWSPAN_OPEN(T)                                                             \
  template std::pair<Index, Index> shape_of(const Input<T>&);                       \
  template Survey<T> survey_of(const Treatment&, const Axis&, const Entries&);      \
  template Opened<T> open_on_host(Queue<T>&, const Axis&, const Input<T>&, Storage, \
                                  const Treatment&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_OPEN)

}  // namespace lowspan::detail
