#include "source/open.hpp"

#include "backend/blocking.hpp"
#include "core/message.hpp"
#include "source/callbacks.hpp"
#include "source/dense.hpp"
#include "source/encoded.hpp"
#include "source/probed.hpp"
#include "source/sparse.hpp"
#include "source/striped.hpp"

namespace lowspan::detail {
namespace {

template <class T>
std::shared_ptr<Source<T>> open_operator(Queue<T>& queue, const Operator<T>& a) {
  auto callbacks = std::make_shared<CallbackSource<T>>(queue, a);
  if (callbacks->full_rank() > probe_count + sketch_width) return callbacks;
  const bool wide = a.cols > a.rows;
  const Matrix<T> entries =
      wide ? copy_of(queue, adjoint(CallbackSource<T>(
                                        queue, {a.cols, a.rows, a.multiply_adjoint, a.multiply})
                                        .take()))
           : callbacks->take();
  return std::make_shared<DenseSource<T>>(queue, a.rows, Matrix<const T>(entries, entries.owner()),
                                          true);
}

}  // namespace

template <class T>
std::pair<Index, Index> shape_of(const Input<T>& input) {
  std::pair<Index, Index> shape;
  if (const auto* dense = matrix_if<ConstView<T>>(input)) {
    shape = {dense->rows(), dense->cols()};
    require(dense->empty() || dense->data() != nullptr, "a ", shape.first, " x ", shape.second,
            " matrix has a null data pointer");
  } else if (const auto* encoded = matrix_if<EncodedView>(input)) {
    shape = {encoded->rows, encoded->cols};
    require(shape.first == 0 || shape.second == 0 || encoded->data != nullptr, "a ", shape.first,
            " x ", shape.second, " matrix has a null data pointer");
  } else if (const auto* sparse = matrix_if<SparseView<T>>(input)) {
    shape = {sparse->rows(), sparse->cols()};
  } else if (const auto* products = matrix_if<Operator<T>>(input)) {
    shape = {products->rows, products->cols};
  } else if (const auto* reader = matrix_if<BlockReader<T>>(input)) {
    shape = {reader->rows, reader->cols};
    require(static_cast<bool>(reader->read), "the block reader has no read");
  }
  require(shape.first >= 0 && shape.second >= 0, "a matrix is ", shape.first, " x ", shape.second,
          ", but sizes must not be negative");
  return shape;
}

template <class T>
std::shared_ptr<Source<T>> open_on_host(Queue<T>& queue, const Axis& rows, const Input<T>& input,
                                        Storage storage, int threads) {
  if (const auto* sparse = matrix_if<SparseView<T>>(input))
    return std::make_shared<SparseSource<T>>(queue, rows, *sparse, threads);
  if (const auto* products = matrix_if<Operator<T>>(input)) return open_operator(queue, *products);
  BlockReader<T> reader;
  if (const auto* dense = matrix_if<ConstView<T>>(input)) {
    if (storage == Storage::dense)
      return std::make_shared<DenseSource<T>>(queue, rows, Matrix<const T>(*dense, nullptr), false);
    reader = {dense->rows(), dense->cols(), nearest_order(*dense),
              [&queue, a = *dense](Index row, Index col, View<T> out) {
                queue.copy(a.block(row, col, out.rows(), out.cols()), out, 1);
              }};
  } else if (const auto* encoded = matrix_if<EncodedView>(input)) {
    const Entries entries{*encoded};
    if (storage == Storage::dense) {
      auto source = std::make_shared<EncodedSource<T>>(queue, threads, rows, entries);
      source->measure();
      return source;
    }
    reader = {entries.rows(), entries.cols(), entries.order(),
              [entries, threads](Index row, Index col, View<T> out) {
                CpuQueue<T>(threads).decode(entries, row, col, out);
              }};
  } else {
    reader = *matrix_if<BlockReader<T>>(input);
  }
  // A job that cannot fit should not read the matrix first.
  require_memory(matrix_bytes(reader.rows + reader.cols,
                              std::min<Index>({16, reader.rows, reader.cols}), sizeof(T)));
  auto striped = std::make_shared<StripedSource<T>>(queue, rows, reader.cols, reader.order,
                                                    Storage::streamed, reader.read);
  striped->measure();
  return striped;
}

#define LOWSPAN_OPEN(T)                                                                     \
  template std::pair<Index, Index> shape_of(const Input<T>&);                               \
  template std::shared_ptr<Source<T>> open_on_host(Queue<T>&, const Axis&, const Input<T>&, \
                                                   Storage, int);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_OPEN)

}  // namespace lowspan::detail
