#include "lowspan/incremental.hpp"

#include "stream/row_stream.hpp"

namespace lowspan {

template <Scalar T>
Incremental<T>::Incremental(Options options, const RowStream& stream)
    : options_(std::move(options)), stream_(std::make_shared<RowStream>(stream)) {}

template <Scalar T>
Incremental<T>::Incremental(const Options& options, bool center)
    : Incremental(options, RowStream(detail::StreamTarget::of(options, center))) {}

template <Scalar T>
void Incremental<T>::update(const Input<T>& rows) {
  stream_ = std::make_shared<RowStream>(stream_->plus(rows, options_));
}

template <Scalar T>
void Incremental<T>::merge(const Incremental& other) {
  stream_ = std::make_shared<RowStream>(stream_->plus(*other.stream_, options_));
}

template <Scalar T>
Index Incremental<T>::rows() const {
  return stream_->rows();
}

template <Scalar T>
PCA<T> Incremental<T>::result() const {
  return detail::result_in<T>(stream_->whole(options_), options_);
}

template <Scalar T>
std::string Incremental<T>::save() const {
  return stream_->saved();
}

template <Scalar T>
Incremental<T> Incremental<T>::load(std::string_view saved, const Options& options) {
  return {options, RowStream::loaded(saved)};
}

LOWSPAN_INSTANTIATE(Incremental);

}  // namespace lowspan
