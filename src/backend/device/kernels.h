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
  if (rows > 0) {
    /* A division for each entry would cost more than reading it. */
    const INDEX rows_on = lanes % rows;
    const INDEX cols_on = lanes / rows;
    INDEX i = t % lanes % rows;
    for (INDEX j = t % lanes / rows; j < cols; j += cols_on) {
      GLOBAL const REAL* entry = AS(REAL, a) + t / lanes * step + i * down + j * across;
      for (INDEX p = 0; p < parts; ++p) sum += (scale * entry[p]) * (scale * entry[p]);
      i += rows_on;
      if (i >= rows) i -= rows, ++j;
    }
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

/* C <- alpha * (the sum of `count` compact matrices) + beta * C, for columns of `reals` reals. */
KERNEL(gather)(MEMORY(terms), INDEX count, MEMORY(c), INDEX across, INDEX reals, INDEX cols,
               double alpha, double beta) {
  const INDEX t = THREAD;
  if (t >= reals * cols) return;
  double sum = 0;
  for (INDEX i = 0; i < count; ++i) sum += AS(REAL, terms)[t + i * reals * cols];
  GLOBAL REAL* entry = AS(REAL, c) + t % reals + t / reals * across;
  *entry = (REAL)(beta == 0 ? alpha * sum : alpha * sum + beta * *entry);
}

/* Turns the top of what geqrf leaves into that of V, and keeps the sizes of R's diagonal. */
KERNEL(unit_lower)(MEMORY(a), INDEX across, INDEX width, INDEX parts, MEMORY(pivots)) {
  const INDEX t = THREAD;
  const INDEX i = t % width;
  const INDEX j = t / width;
  if (j >= width || i > j) return;
  GLOBAL REAL* entry = AS(REAL, a) + i * parts + j * across;
  if (i == j) AS(double, pivots)[j] = entry[0] < 0 ? -entry[0] : entry[0];
  entry[0] = i == j ? 1 : 0;
  if (parts == 2) entry[1] = 0;
}

/* Row i of T, from the compact G = V'V: T(i, j) = -tau(j) * sum of T(i, k) * G(k, j) over k < j.
 * A reflector is unitary if the real part of 1 / tau is half the squared length of its vector, so
 * that part is taken from `lengths`, however geqrf has summed. */
KERNEL(triangle)(MEMORY(g), MEMORY(tau), MEMORY(lengths), MEMORY(t), INDEX across, INDEX width,
                 INDEX parts) {
  const INDEX i = THREAD;
  if (i >= width) return;
  GLOBAL REAL* row = AS(REAL, t) + i * parts;
  for (INDEX j = 0; j < width; ++j) {
    double x = i == j ? 1 : 0;
    double y = 0;
    for (INDEX k = i; k < j; ++k) {
      GLOBAL const REAL* left = row + k * across;
      GLOBAL const REAL* right = AS(REAL, g) + (k + j * width) * parts;
      x -= (double)left[0] * right[0];
      if (parts == 1) continue;
      x += (double)left[1] * right[1];
      y -= (double)left[0] * right[1] + (double)left[1] * right[0];
    }
    const double given_x = AS(REAL, tau)[j * parts];
    const double given_y = parts == 2 ? AS(REAL, tau)[j * parts + 1] : 0;
    const double given = given_x * given_x + given_y * given_y;
    const double u = AS(double, lengths)[j] / 2;
    const double v = given == 0 ? 0 : given_y / given;
    const double weight = given == 0 ? 0 : 1 / (u * u + v * v);
    row[j * across] = (REAL)(weight * (x * u - y * v));
    if (parts == 2) row[j * across + 1] = (REAL)(weight * (x * v + y * u));
  }
}
