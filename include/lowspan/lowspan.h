/* lowspan for C and Fortran: qb and svd of a dense matrix. */

#ifndef LOWSPAN_H
#define LOWSPAN_H

#include <stdint.h>

#include "lowspan/export.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
  LOWSPAN_FLOAT,
  LOWSPAN_DOUBLE,
  LOWSPAN_COMPLEX_FLOAT,
  LOWSPAN_COMPLEX_DOUBLE
} lowspan_type;
typedef enum { LOWSPAN_COLUMN_MAJOR, LOWSPAN_ROW_MAJOR } lowspan_order;

/* What a call returns. After an error, lowspan_last_error() names the cause. */
typedef enum {
  LOWSPAN_OK = 0,
  LOWSPAN_NOT_CONVERGED = 1, /* there is a result, which misses the tolerance */
  LOWSPAN_BAD_ARGUMENT = -1,
  LOWSPAN_OUT_OF_MEMORY = -2,
  LOWSPAN_FAILED = -3
} lowspan_code;

typedef struct lowspan_result lowspan_result;

/* Factor the m x n matrix `a`, which is not changed. `options` holds the C++ options as words, such
   as "rtol=1e-3 norm=spectral": rtol, atol, variance, rank, max_rank, norm (fro, spectral),
   sampling (auto, gaussian, krylov), power_iters, block_size, seed, device, schedule (auto,
   sequential, overlapped), device_panels (false, true), threads, missing (raise, drop), and for svd
   residual_tol. */
LOWSPAN_API lowspan_code lowspan_qb(lowspan_type type, lowspan_order order, int64_t m, int64_t n,
                                    const void* a, int64_t ld, const char* options,
                                    lowspan_result** result);
LOWSPAN_API lowspan_code lowspan_svd(lowspan_type type, lowspan_order order, int64_t m, int64_t n,
                                     const void* a, int64_t ld, const char* options,
                                     lowspan_result** result);

/* A failed call leaves a null result, which has rank -1, an infinite error and null factors. */
LOWSPAN_API int64_t lowspan_rank(const lowspan_result* result);
LOWSPAN_API double lowspan_error(const lowspan_result* result);
LOWSPAN_API double lowspan_rel_error(const lowspan_result* result);

/* The factors belong to the result. They have A's type and order, and no padding. */
LOWSPAN_API const void* lowspan_left(const lowspan_result* result);     /* Q or U, m x rank */
LOWSPAN_API const void* lowspan_right(const lowspan_result* result);    /* B or Vh, rank x n */
LOWSPAN_API const double* lowspan_values(const lowspan_result* result); /* s; null for qb */

LOWSPAN_API void lowspan_free(lowspan_result* result);

/* The message of this thread's last failed call. */
LOWSPAN_API const char* lowspan_last_error(void);

#ifdef __cplusplus
}
#endif

#endif
