/* The truncated SVD of a Hilbert matrix from C, with its error checked by hand. */

#include <lowspan/lowspan.h>
#include <math.h>
#include <stdio.h>

enum { ROWS = 200, COLS = 150 };

int main(void) {
  static double a[ROWS][COLS];
  for (int i = 0; i < ROWS; ++i) {
    for (int j = 0; j < COLS; ++j) a[i][j] = 1.0 / (1 + i + j);
  }

  lowspan_result* result = NULL;
  if (lowspan_svd(LOWSPAN_DOUBLE, LOWSPAN_ROW_MAJOR, ROWS, COLS, a, COLS, "rtol=1e-8", &result) !=
      LOWSPAN_OK) {
    puts(result == NULL ? lowspan_last_error() : "the tolerance is not met");
    lowspan_free(result);
    return 2;
  }

  const int64_t rank = lowspan_rank(result);
  const double* u = lowspan_left(result);
  const double* s = lowspan_values(result);
  const double* vh = lowspan_right(result);
  double squares = 0;
  for (int i = 0; i < ROWS; ++i) {
    for (int j = 0; j < COLS; ++j) {
      double rest = a[i][j];
      for (int64_t k = 0; k < rank; ++k) rest -= u[i * rank + k] * s[k] * vh[k * COLS + j];
      squares += rest * rest;
    }
  }
  const double reported = lowspan_error(result);
  printf("rank %d, reported error %.4g, checked error %.4g\n", (int)rank, reported, sqrt(squares));
  lowspan_free(result);
  return fabs(reported - sqrt(squares)) <= 0.01 * reported ? 0 : 1;
}
