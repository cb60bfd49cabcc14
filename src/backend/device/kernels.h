/* The device kernels, valid as both CUDA and OpenCL C. This file follows philox.h, and is compiled
 * once for each REAL. A complex number is `parts` = 2 reals, and strides count reals.
 *
 * No kernel needs a barrier. Memory comes as a buffer and an offset in bytes, as OpenCL needs it.
 * The includer defines KERNEL(name), GLOBAL, INDEX, REAL and THREAD. */

#define MEMORY(name) GLOBAL char *name##_buffer, INDEX name##_offset
#define AS(type, name) ((GLOBAL type*)(name##_buffer + name##_offset))

/* to <- scale * from, with imaginary parts times `sign`. */
KERNEL(copy)(MEMORY(from), INDEX from_down, INDEX from_across, MEMORY(to), INDEX to_down,
             INDEX to_across, INDEX rows, INDEX cols, INDEX parts, double scale, double sign) {
  const INDEX t = THREAD;
  if (t >= rows * cols) return;
  GLOBAL const REAL* source = AS(REAL, from) + t % rows * from_down + t / rows * from_across;
  GLOBAL REAL* target = AS(REAL, to) + t % rows * to_down + t / rows * to_across;
  target[0] = (REAL)(scale * source[0]);
  if (parts == 2) target[1] = (REAL)(sign * scale * source[1]);
}

KERNEL(diagonal)(MEMORY(a), INDEX down, INDEX across, INDEX rows, INDEX cols, INDEX parts,
                 double value) {
  const INDEX t = THREAD;
  if (t >= rows * cols) return;
  GLOBAL REAL* entry = AS(REAL, a) + t % rows * down + t / rows * across;
  entry[0] = (REAL)(t % rows == t / rows ? value : 0);
  if (parts == 2) entry[1] = 0;
}

/* Each thread draws four reals of a column that has `reals` of them. */
KERNEL(gaussian)(MEMORY(a), INDEX across, INDEX reals, INDEX cols, INDEX seed, INDEX stream,
                 INDEX first_column) {
  const INDEX t = THREAD;
  const INDEX groups = (reals + 3) / 4;
  if (t >= groups * cols) return;
  float x[4];
  lowspan_gaussian4((LOWSPAN_U64)seed, (unsigned)stream, (unsigned)(first_column + t / groups),
                    (LOWSPAN_U64)(t % groups), &x[0], &x[1], &x[2], &x[3]);
  const INDEX first = t % groups * 4;
  for (int i = 0; i < 4 && first + i < reals; ++i)
    AS(REAL, a)[t / groups * across + first + i] = x[i];
}

/* `lanes` partial sums of squares for each of `count` matrices that start `step` apart. */
KERNEL(squares)(MEMORY(a), INDEX down, INDEX across, INDEX rows, INDEX cols, INDEX parts,
                double scale, INDEX count, INDEX step, INDEX lanes, MEMORY(sums)) {
  const INDEX t = THREAD;
  if (t >= count * lanes) return;
  double sum = 0;
  for (INDEX e = t % lanes; e < rows * cols; e += lanes) {
    GLOBAL const REAL* entry = AS(REAL, a) + t / lanes * step + e % rows * down + e / rows * across;
    for (INDEX p = 0; p < parts; ++p) sum += (scale * entry[p]) * (scale * entry[p]);
  }
  AS(double, sums)[t] = sum;
}

/* The sums of `count` runs of `length` terms. */
KERNEL(fold)(MEMORY(terms), INDEX count, INDEX length, MEMORY(sums)) {
  const INDEX t = THREAD;
  if (t >= count) return;
  double sum = 0;
  for (INDEX i = 0; i < length; ++i) sum += AS(double, terms)[t * length + i];
  AS(double, sums)[t] = sum;
}
