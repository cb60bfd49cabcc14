#include "decompose/job.hpp"

#include <cmath>

#include "backend/blocking.hpp"
#include "backend/cpu/cpu_queue.hpp"
#include "backend/cpu/threads.hpp"
#include "core/message.hpp"
#include "range/plan.hpp"
#include "source/dense.hpp"

namespace lowspan::detail {

template <class T>
Job<T>::Job(const Input<T>& input, const Options& options) : Job(input, options, nullptr) {}

template <class T>
Job<T>::Job(const Input<T>& input, const Options& options, std::unique_ptr<Queue<T>> queue)
    : input_(input), threads_(thread_count(options.threads)), queue_(std::move(queue)) {
  validate(options);
  const ConstView<T> a = input.dense();
  require(a.empty() || a.data() != nullptr, "A is ", a.rows(), " x ", a.cols(),
          ", but its data pointer is null");
  if (!queue_) queue_ = std::make_unique<CpuQueue<T>>(threads_);
  source_ = std::make_unique<DenseSource<T>>(*queue_, a, input.may_overwrite(options.overwrite));
}

template <class T>
void Job<T>::require_unchanged() const {
  if (source_->spendable()) return;  // the source has a copy, or the caller has given A up
  const double before = source_->magnitude().norm;
  const double now = std::sqrt(squares_of(*queue_, input_.dense()));
  require(std::abs(now - before) <= 1e-14 * before,
          "A has changed since it was factored, so this factorization cannot be extended");
}

LOWSPAN_INSTANTIATE(Job);

}  // namespace lowspan::detail
