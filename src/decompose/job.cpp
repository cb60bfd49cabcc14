#include "decompose/job.hpp"

#include <cmath>

#include "backend/blocking.hpp"
#include "backend/cpu/threads.hpp"
#include "backend/devices.hpp"
#include "core/message.hpp"
#include "decompose/transfer.hpp"
#include "range/plan.hpp"
#include "source/dense.hpp"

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
Job<T>::Job(const Input<T>& input, const Options& options, std::unique_ptr<Queue<T>> queue)
    : input_(input),
      threads_(thread_count(options.threads)),
      queue_(std::move(queue)),
      timeline_out_(options.timeline) {
  validate(options);
  if (!queue_) queue_ = open_queue<T>(choose_device(input.device(), options), threads_);
  entries_ = receive(input.dense());
  if (timeline_out_ != nullptr) {
    std::unique_ptr<Event> origin = queue_->make_event(true);
    queue_->record(*origin);
    origin->synchronize();
    timeline_ = std::make_unique<Timeline>(std::move(origin));
    queue_->timeline = timeline_.get();
  }
  const bool is_copy = entries_.owner() != nullptr;
  source_ = std::make_unique<DenseSource<T>>(*queue_, entries_,
                                             is_copy || input.may_overwrite(options.overwrite));
}

template <class T>
Matrix<const T> Job<T>::receive(ConstView<T> x) const {
  require(x.empty() || x.data() != nullptr, "a ", x.rows(), " x ", x.cols(),
          " matrix has a null data pointer");
  if (queue_->is_host()) return {x, nullptr};
  Matrix<T> copy;
  if (input_.device() == "cpu") {
    copy = upload_matrix(*queue_, x, threads_);
  } else {
    queue_->adopt(x.empty() ? nullptr : x.data(), input_.stream());
    if (is_column_major(x) || is_row_major(x)) return {x, nullptr};
    copy = copy_of(*queue_, x, nearest_order(x));
  }
  return {copy, copy.owner()};
}

template <class T>
Matrix<T> Job<T>::deliver(const Matrix<T>& result) const {
  if (queue_->is_host()) return result;
  if (input_.device() == "cpu") return download_matrix<T>(*queue_, result, threads_);
  queue_->synchronize();
  // A result without an owner lies in A, or in this job's copy of it.
  const std::shared_ptr<void> owner = result.owner() ? result.owner() : entries_.owner();
  return {result, owner ? queue_->hand_over(owner) : nullptr, canonical_device(input_.device())};
}

template <class T>
void Job<T>::finish() {
  queue_->synchronize();
  if (timeline_) timeline_->write(*timeline_out_);
  queue_->timeline = nullptr;
  timeline_.reset();
}

template <class T>
void Job<T>::require_unchanged() const {
  if (source_->spendable()) return;  // the source has a copy, or the caller has given A up
  const double before = source_->magnitude().norm;
  const double now = std::sqrt(squares_of(*queue_, receive(input_.dense())));
  require(std::abs(now - before) <= 1e-14 * before,
          "A has changed since it was factored, so this factorization cannot be extended");
}

LOWSPAN_INSTANTIATE(Job);

}  // namespace lowspan::detail
