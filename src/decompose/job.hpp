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
  Job(const Input<T>& input, const Options& options);
  /// Runs on the given queue, whatever the options say.
  Job(const Input<T>& input, const Options& options, std::unique_ptr<Queue<T>> queue);

  Queue<T>& queue() const { return *queue_; }
  Source<T>& source() const { return *source_; }
  int threads() const { return threads_; }

  /// Throws unless A still has the norm that it had.
  void require_unchanged() const;

 private:
  Input<T> input_;
  int threads_;
  std::unique_ptr<Queue<T>> queue_;
  std::unique_ptr<Source<T>> source_;
};

}  // namespace lowspan::detail
