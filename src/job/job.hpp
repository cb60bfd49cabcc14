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
  /// A given queue is used whatever the options say. With `centred`, the source is A less its
  /// means.
  Job(const Input<T>& input, const Options& options, std::unique_ptr<Queue<T>> queue = nullptr,
      bool centred = false);

  Queue<T>& queue() const { return *queue_; }
  Source<T>& source() const { return *source_; }
  const std::vector<T>& mean() const { return mean_; }
  /// The options as all processes follow them, with `threads` set.
  const Options& options() const { return options_; }
  /// The same for a later target.
  Options retarget(const Options& target) const;
  int threads() const { return options_.threads.value_or(1); }
  Communicator* comm() const { return options_.comm.get(); }

  /// A matrix that lives where the input does, as the queue can read it.
  Matrix<const T> receive(ConstView<T> x) const;
  /// A finished matrix, moved to where the input lives.
  Matrix<T> deliver(const Matrix<T>& result) const;
  /// Waits for all work on A, and writes the timeline if one was asked for.
  void finish();

  /// Throws unless A still has the norm that it had.
  void require_unchanged() const;

 private:
  void open(bool centred);

  Input<T> input_;
  Options options_;
  std::unique_ptr<Queue<T>> queue_;
  std::unique_ptr<Timeline> timeline_;
  Matrix<const T> entries_;
  std::shared_ptr<Source<T>> source_;
  std::vector<T> mean_;
};

}  // namespace lowspan::detail
