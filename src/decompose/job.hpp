#pragma once

#include <memory>

#include "lowspan/input.hpp"
#include "lowspan/options.hpp"
#include "source/source.hpp"

namespace lowspan::detail {

/// Where one factorization runs and what it runs on: the user's input and options, checked and
/// turned into a queue and a source.
template <class T>
class Job {
 public:
  /// A given queue is used whatever the options say.
  Job(const Input<T>& input, const Options& options, std::unique_ptr<Queue<T>> queue = nullptr);

  Queue<T>& queue() const { return *queue_; }
  Source<T>& source() const { return *source_; }
  int threads() const { return threads_; }

  /// A matrix that lives where the input does, as the queue can read it.
  Matrix<const T> receive(ConstView<T> x) const;
  /// A finished matrix, moved to where the input lives.
  Matrix<T> deliver(const Matrix<T>& result) const;
  /// Waits for all work on A, and writes the timeline if one was asked for.
  void finish();

  /// Throws unless A still has the norm that it had.
  void require_unchanged() const;

 private:
  Input<T> input_;
  int threads_;
  std::unique_ptr<Queue<T>> queue_;
  std::unique_ptr<Timeline> timeline_;
  std::ostream* timeline_out_;
  Matrix<const T> entries_;
  std::unique_ptr<Source<T>> source_;
};

}  // namespace lowspan::detail
