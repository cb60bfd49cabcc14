#include "job/job.hpp"

#include <cmath>

#include "backend/blocking.hpp"
#include "backend/devices.hpp"
#include "backend/transfer.hpp"
#include "core/message.hpp"
#include "job/agreement.hpp"
#include "lapack/lapack.hpp"
#include "source/centred.hpp"
#include "source/dense.hpp"
#include "source/open.hpp"
#include "source/probed.hpp"

namespace lowspan::detail {
namespace {

std::string choose_device(const std::string& input_device, const Options& options) {
  const std::string home = canonical_device(input_device);
  require(home == "cpu" || home.starts_with("cuda"), "A is said to be on ", home,
          ", but only CUDA devices take a matrix that is already there");
  const bool inherited = options.device.empty() || (options.device == "cuda" && home != "cpu");
  std::string device = inherited ? home : canonical_device(options.device);
  require(home == "cpu" || home == device, "A is on ", home, ", but device is '", device,
          "'; move A first");
  require(!options.device_panels || device.starts_with("cuda"),
          "device_panels needs a CUDA device, but the device is ", device);
  return device;
}

}  // namespace

template <class T>
Job<T>::Job(const Input<T>& input, const Options& options, std::unique_ptr<Queue<T>> queue,
            bool centred)
    : input_(input), options_(agreed(options)), queue_(std::move(queue)) {
  if (!queue_) queue_ = open_queue<T>(choose_device(input.device(), options), threads());
  if (options.timeline != nullptr) {
    std::unique_ptr<Event> origin = queue_->make_event(true);
    queue_->record(*origin);
    origin->synchronize();
    timeline_ = std::make_unique<Timeline>(std::move(origin));
    queue_->timeline = timeline_.get();
  }
  open(centred);
}

template <class T>
void Job<T>::open(bool centred) {
  const lapack::SerialScope serial;
  const auto [m, n] = shape_of(input_);
  const Axis rows(comm(), m);
  Storage storage = storage_of(input_);
  require(!rows.sharded() || storage != Storage::callbacks,
          "comm takes dense or sparse rows, but A is an operator");
  require(!rows.sharded() || !options_.device_panels, "device_panels cannot go with comm");
  require_same(comm(), {{"the number of columns", n},
                        {"the size of an entry", sizeof(T)},
                        {"whether A is complex", is_complex<T>},
                        {"whether A is sparse", storage == Storage::sparse},
                        {"whether the device is the CPU", queue_->is_host()}});
  if (rows.any(storage == Storage::streamed)) storage = Storage::streamed;

  const auto* dense = matrix_if<ConstView<T>>(input_);
  const auto* encoded = queue_->is_host() ? nullptr : matrix_if<EncodedView>(input_);
  if (encoded != nullptr ||
      (dense != nullptr && (storage == Storage::dense || !queue_->is_host()))) {
    if (encoded != nullptr) {
      const Matrix<T> copy = upload_entries(*queue_, {*encoded}, threads());
      entries_ = {copy, copy.owner()};
    } else {
      entries_ = receive(*dense);
    }
    const InputParts<T>& given = parts_of(input_);
    const bool is_copy = entries_.owner() != nullptr;
    const bool spendable = is_copy || given.disposable || (given.writable && options_.overwrite);
    source_ = std::make_shared<DenseSource<T>>(*queue_, rows, entries_, spendable);
  } else {
    require(queue_->is_host(),
            "only a dense matrix in memory can go to a GPU; use the device 'cpu'");
    source_ = open_on_host(*queue_, rows, input_, storage, threads());
  }
  if (centred) {
    require(rows.size() > 0, "X has no rows, so it has no mean");
    Centred<T> parts = centre(source_, threads());
    source_ = std::move(parts.source);
    mean_ = std::move(parts.mean);
  }
  if (source_->storage() == Storage::callbacks) {
    double means = 0;
    for (const T value : mean_) means = std::hypot(means, std::abs(value));
    source_ = std::make_shared<ProbedSource<T>>(source_, options_.seed,
                                                means * std::sqrt(static_cast<double>(m)));
  }
}

template <class T>
Options Job<T>::retarget(const Options& target) const {
  Options next = options_;
  next.rtol = target.rtol;
  next.atol = target.atol;
  next.variance = target.variance;
  next.rank = target.rank;
  next.max_rank = target.max_rank;
  next.progress = target.progress;
  return agreed(next);
}

template <class T>
Matrix<const T> Job<T>::receive(ConstView<T> x) const {
  require(x.empty() || x.data() != nullptr, "a ", x.rows(), " x ", x.cols(),
          " matrix has a null data pointer");
  if (queue_->is_host()) return {x, nullptr};
  Matrix<T> copy;
  if (input_.device() == "cpu") {
    copy = upload_entries(*queue_, entries_of(x), threads());
  } else {
    queue_->adopt(x.empty() ? nullptr : x.data(), parts_of(input_).stream);
    if (is_column_major(x) || is_row_major(x)) return {x, nullptr};
    copy = copy_of(*queue_, x, nearest_order(x));
  }
  return {copy, copy.owner()};
}

template <class T>
Matrix<T> Job<T>::deliver(const Matrix<T>& result) const {
  if (queue_->is_host()) return result;
  if (input_.device() == "cpu") return download_matrix<T>(*queue_, result, threads());
  queue_->synchronize();
  // A result without an owner lies in A, or in this job's copy of it.
  const std::shared_ptr<void> owner = result.owner() ? result.owner() : entries_.owner();
  return {result, owner ? queue_->hand_over(owner) : nullptr, canonical_device(input_.device())};
}

template <class T>
void Job<T>::finish() {
  queue_->synchronize();
  if (timeline_) timeline_->write(*options_.timeline);
  queue_->timeline = nullptr;
  timeline_.reset();
}

template <class T>
void Job<T>::require_unchanged() const {
  if (input_.device() != "cpu") queue_->adopt(nullptr, parts_of(input_).stream);
  require(!source_->has_changed(),
          "A has changed since it was factored, so this factorization cannot be extended");
}

LOWSPAN_INSTANTIATE(Job);

}  // namespace lowspan::detail
