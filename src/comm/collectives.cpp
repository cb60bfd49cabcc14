#include "comm/collectives.hpp"

#include <algorithm>
#include <array>
#include <cstdint>
#include <exception>

#include "backend/interrupts.hpp"
#include "core/message.hpp"
#include "lowspan/errors.hpp"

namespace lowspan::detail {
namespace {

/// An error that the other processes need not, or cannot, be told of.
struct Settled : std::exception {
  explicit Settled(std::exception_ptr cause) : error(std::move(cause)) {}
  std::exception_ptr error;
};

enum class Kind { none, bad_argument, out_of_memory, device, other };

struct Fault {
  Kind kind = Kind::none;
  std::string text;
};

Fault current_fault() {
  try {
    throw;
  } catch (const std::invalid_argument& error) {
    return {Kind::bad_argument, error.what()};
  } catch (const std::bad_alloc& error) {
    return {Kind::out_of_memory, error.what()};
  } catch (const DeviceError& error) {
    return {Kind::device, error.what()};
  } catch (const std::exception& error) {
    return {Kind::other, error.what()};
  } catch (...) {
    return {Kind::other, "an exception of unknown type"};
  }
}

/// Throws the fault of the first process that has one.
[[noreturn]] void throw_first(Communicator& comm, const Fault& mine) {
  std::vector<double> all(2 * comm.size());
  all[2 * comm.rank()] = static_cast<double>(mine.kind);
  all[2 * comm.rank() + 1] = static_cast<double>(mine.text.size());
  comm.sum(all);
  int first = 0;
  while (all[2 * first] == 0) ++first;
  std::vector<float> letters(static_cast<std::size_t>(all[2 * first + 1]));
  if (first == comm.rank()) std::copy(mine.text.begin(), mine.text.end(), letters.begin());
  comm.sum(letters);
  std::string text = message("on process ", first, ": ");
  for (const float letter : letters) text += static_cast<char>(static_cast<int>(letter));
  switch (static_cast<Kind>(all[2 * first])) {
    case Kind::bad_argument:
      throw std::invalid_argument(text);
    case Kind::out_of_memory:
      throw OutOfMemory(text);
    case Kind::device:
      throw DeviceError(text);
    default:
      throw std::runtime_error(text);
  }
}

/// Checks that no process has failed, and that all are about to send as many bytes.
void roll_call(Communicator& comm, std::size_t bytes, const Fault& mine = {}) {
  const auto tag = static_cast<double>(bytes % 4093);
  std::array<double, 3> sums{mine.kind == Kind::none ? 0.0 : 1.0, tag, tag * tag};
  comm.sum(sums);
  if (sums[0] > 0) throw_first(comm, mine);
  // The tags are equal if and only if they have no variance.
  const auto total = static_cast<std::int64_t>(sums[1]);
  if (total * total != comm.size() * static_cast<std::int64_t>(sums[2])) {
    throw std::runtime_error(
        "the processes are out of step; all must make the same calls, on the same kind of "
        "processor and with the same libraries");
  }
}

template <class R>
void checked_sum(Communicator& comm, std::span<R> values, CudaPlace place) {
  try {
    roll_call(comm, values.size_bytes() + (place.stream == nullptr ? 1 : 2));
    place.stream == nullptr ? comm.sum(values)
                            : comm.sum_on_device(values, place.device, place.stream);
  } catch (...) {
    throw Settled(std::current_exception());
  }
}

}  // namespace

void sum_over(Communicator& comm, std::span<float> values, CudaPlace place) {
  checked_sum(comm, values, place);
}
void sum_over(Communicator& comm, std::span<double> values, CudaPlace place) {
  checked_sum(comm, values, place);
}

std::vector<double> gather_over(Communicator& comm, std::span<const double> values) {
  std::vector<double> all(values.size() * comm.size());
  std::copy(values.begin(), values.end(), all.begin() + std::ssize(values) * comm.rank());
  sum_over(comm, all);
  return all;
}

void together(Communicator* comm, const std::function<void()>& work) {
  if (comm == nullptr || comm->size() == 1) return work();
  Fault fault;
  std::exception_ptr interrupt;
  try {
    work();
  } catch (const Settled& settled) {
    std::rethrow_exception(settled.error);
  } catch (...) {
    if (Interrupts::have_come()) interrupt = std::current_exception();
    fault = interrupt ? Fault{Kind::other, "the call was interrupted"} : current_fault();
  }
  try {
    roll_call(*comm, 0, fault);
  } catch (...) {
    std::rethrow_exception(interrupt ? interrupt : std::current_exception());
  }
}

}  // namespace lowspan::detail
