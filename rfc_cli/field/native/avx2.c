/* 32 bytes at a time. The attribute, not a compiler flag, enables AVX2: the rest of the
 * module has to run on processors without it. */
#include "gf.h"

#if defined(__x86_64__) || defined(__i386__)
#include <immintrin.h>

#define TARGET __attribute__((target("avx2")))
typedef __m256i vec;

#define load(p) _mm256_loadu_si256((const vec *)(p))
#define store(p, v) _mm256_storeu_si256((vec *)(p), v)
#define zero _mm256_setzero_si256
#define xor2 _mm256_xor_si256
#define table(p) _mm256_broadcastsi128_si256(_mm_load_si128((const __m128i *)(p)))
#define look_up _mm256_shuffle_epi8
#define low(v) _mm256_and_si256(v, _mm256_set1_epi8(15))
#define high(v) low(_mm256_srli_epi16(v, 4))

INLINE void split(vec a, vec b, vec *lows, vec *highs) {
    vec mask = _mm256_set1_epi16(255);
    *lows = _mm256_packus_epi16(_mm256_and_si256(a, mask), _mm256_and_si256(b, mask));
    *highs = _mm256_packus_epi16(_mm256_srli_epi16(a, 8), _mm256_srli_epi16(b, 8));
}

INLINE void join(vec lows, vec highs, vec *a, vec *b) {
    *a = _mm256_unpacklo_epi8(lows, highs);
    *b = _mm256_unpackhi_epi8(lows, highs);
}

#include "nibbles.h"
#include "vector.h"

static int usable(void) { return __builtin_cpu_supports("avx2"); }

const gf_kernel gf_avx2 = {"avx2", usable, sum8, sum16, fan8, add8, add16};
#endif
