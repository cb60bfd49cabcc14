/* Gaussian numbers addressed by position: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011)
 * followed by the Box-Muller transform.
 *
 * This file is valid C++, CUDA and OpenCL C, so that every back end draws the same numbers. It has
 * no branches or library calls beyond sqrt, so that a loop around it vectorises. Compile it without
 * floating-point contraction. The includer defines LOWSPAN_FUNCTION, LOWSPAN_U64, LOWSPAN_SQRT,
 * LOWSPAN_AS_FLOAT, LOWSPAN_AS_BITS and LOWSPAN_UNROLL. */

/* ln(u) for u = (2k + 1) / 2^24, where k is the top 23 bits of `word`. */
LOWSPAN_FUNCTION float lowspan_log_uniform(unsigned word) {
  const unsigned bits = LOWSPAN_AS_BITS((float)(int)((word >> 8) | 1U));
  /* u = 2^e * f with f in [sqrt(1/2), sqrt(2)), and ln f = 2 atanh((f - 1) / (f + 1)). */
  const unsigned shifted = bits + (0x3f800000U - 0x3f3504f3U);
  const float e = (float)((int)(shifted >> 23) - (127 + 24));
  const float f = LOWSPAN_AS_FLOAT((shifted & 0x007fffffU) + 0x3f3504f3U);
  const float t = (f - 1.0F) / (f + 1.0F);
  const float t2 = t * t;
  const float series = 2.0F + t2 * (0.6666667F + t2 * (0.4F + t2 * (0.2857143F + t2 * 0.2222222F)));
  return e * 0.6931472F + t * series;
}

LOWSPAN_FUNCTION void lowspan_box_muller(unsigned radial, unsigned angular, float* x, float* y) {
  const float radius = LOWSPAN_SQRT(-2.0F * lowspan_log_uniform(radial));
  /* An angle in (-pi/4, pi/4); two more bits turn it into one of the four quarters. */
  const float a = (float)((int)((angular >> 8) | 1U) - (1 << 23)) * 9.362676e-8F;
  const float a2 = a * a;
  const float sine = a + a * a2 * (-0.16666667F + a2 * (8.333333e-3F + a2 * -1.984127e-4F));
  const float cosine =
      1.0F + a2 * (-0.5F + a2 * (4.1666668e-2F + a2 * (-1.388889e-3F + a2 * 2.480159e-5F)));
  const unsigned s = LOWSPAN_AS_BITS(radius * sine);
  const unsigned c = LOWSPAN_AS_BITS(radius * cosine);
  const unsigned exchange = (s ^ c) & (0U - (angular & 1U));
  const unsigned sign = (angular & 2U) << 30;
  *x = LOWSPAN_AS_FLOAT(c ^ exchange ^ sign);
  *y = LOWSPAN_AS_FLOAT(s ^ exchange ^ sign);
}

struct lowspan_words {
  unsigned a, b, c, d;
};

LOWSPAN_FUNCTION struct lowspan_words lowspan_philox(struct lowspan_words x, LOWSPAN_U64 seed) {
  unsigned key0 = (unsigned)seed;
  unsigned key1 = (unsigned)(seed >> 32);
  LOWSPAN_UNROLL
  for (int round = 0; round < 10; ++round) {
    const LOWSPAN_U64 first = (LOWSPAN_U64)0xD2511F53U * x.a;
    const LOWSPAN_U64 second = (LOWSPAN_U64)0xCD9E8D57U * x.c;
    x.a = (unsigned)(second >> 32) ^ x.b ^ key0;
    x.b = (unsigned)second;
    x.c = (unsigned)(first >> 32) ^ x.d ^ key1;
    x.d = (unsigned)first;
    key0 += 0x9E3779B9U;
    key1 += 0xBB67AE85U;
  }
  return x;
}

/* Entries 4 * group to 4 * group + 3 of one column of the Gaussian matrix (seed, stream). */
LOWSPAN_FUNCTION void lowspan_gaussian4(LOWSPAN_U64 seed, unsigned stream, unsigned column,
                                        LOWSPAN_U64 group, float* x0, float* x1, float* x2,
                                        float* x3) {
  const struct lowspan_words counter = {(unsigned)group, (unsigned)(group >> 32), column, stream};
  const struct lowspan_words words = lowspan_philox(counter, seed);
  lowspan_box_muller(words.a, words.b, x0, x1);
  lowspan_box_muller(words.c, words.d, x2, x3);
}
