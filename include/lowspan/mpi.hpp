#pragma once

// MPI is used from this header alone, so the library itself does not depend on it.

#include <mpi.h>

#include <algorithm>
#include <memory>
#include <stdexcept>

#include "lowspan/lowspan.hpp"

namespace lowspan {
namespace detail {

class MpiCommunicator final : public Communicator {
 public:
  explicit MpiCommunicator(MPI_Comm comm) : comm_(comm) {
    int inter = 0;
    if (comm != MPI_COMM_NULL) check(MPI_Comm_test_inter(comm, &inter));
    if (comm == MPI_COMM_NULL || inter != 0) {
      throw std::invalid_argument("comm must be an intracommunicator, and not MPI_COMM_NULL");
    }
    check(MPI_Comm_rank(comm, &rank_));
    check(MPI_Comm_size(comm, &size_));
  }

  int rank() const override { return rank_; }
  int size() const override { return size_; }
  void sum(std::span<float> values) override { reduce(values, MPI_FLOAT); }
  void sum(std::span<double> values) override { reduce(values, MPI_DOUBLE); }

 private:
  static void check(int code) {
    if (code != MPI_SUCCESS)
      throw std::runtime_error("MPI has failed with error " + std::to_string(code));
  }

  template <class R>
  void reduce(std::span<R> values, MPI_Datatype type) {
    while (!values.empty()) {
      const std::size_t count = std::min<std::size_t>(values.size(), 1 << 30);
      check(MPI_Allreduce(MPI_IN_PLACE, values.data(), static_cast<int>(count), type, MPI_SUM,
                          comm_));
      values = values.subspan(count);
    }
  }

  MPI_Comm comm_;
  int rank_ = 0;
  int size_ = 1;
};

}  // namespace detail

/// For `Options::comm`. `comm` is borrowed, and must outlive the results' collective calls.
inline std::shared_ptr<Communicator> mpi(MPI_Comm comm) {
  return std::make_shared<detail::MpiCommunicator>(comm);
}

}  // namespace lowspan
