#pragma once

#include <span>

#include "lowspan/export.h"

namespace lowspan {

/// The processes that share a matrix by rows. <lowspan/mpi.hpp> has one for MPI; any engine with an
/// all-reduce will do. lowspan calls it from the calling thread alone.
class LOWSPAN_API Communicator {
 public:
  virtual ~Communicator() = default;

  virtual int rank() const = 0;
  virtual int size() const = 0;
  /// Replaces the values by their sums over all processes, which must all get the same bits.
  virtual void sum(std::span<float> values) = 0;
  virtual void sum(std::span<double> values) = 0;

  /// An engine that reaches CUDA's memory, as NCCL does, may override these three, alike on all
  /// processes. The values lie on that device, and the sum takes its place in that stream's order.
  virtual bool sums_on_device() const { return false; }
  virtual void sum_on_device(std::span<float> /*values*/, int /*device*/, void* /*stream*/) {}
  virtual void sum_on_device(std::span<double> /*values*/, int /*device*/, void* /*stream*/) {}
};

}  // namespace lowspan
