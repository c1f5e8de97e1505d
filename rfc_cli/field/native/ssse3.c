/* 16 bytes at a time, for x86 processors without AVX2. */
#include "gf.h"

#if defined(__x86_64__) || defined(__i386__)
#include <tmmintrin.h>

#define TARGET __attribute__((target("ssse3")))
typedef __m128i vec;

#define load(p) _mm_loadu_si128((const vec *)(p))
#define store(p, v) _mm_storeu_si128((vec *)(p), v)
#define zero _mm_setzero_si128
#define xor2 _mm_xor_si128
#define table load
#define look_up _mm_shuffle_epi8
#define low(v) _mm_and_si128(v, _mm_set1_epi8(15))
#define high(v) low(_mm_srli_epi16(v, 4))

INLINE void split(vec a, vec b, vec *lows, vec *highs) {
    vec mask = _mm_set1_epi16(255);
    *lows = _mm_packus_epi16(_mm_and_si128(a, mask), _mm_and_si128(b, mask));
    *highs = _mm_packus_epi16(_mm_srli_epi16(a, 8), _mm_srli_epi16(b, 8));
}

INLINE void join(vec lows, vec highs, vec *a, vec *b) {
    *a = _mm_unpacklo_epi8(lows, highs);
    *b = _mm_unpackhi_epi8(lows, highs);
}

#include "nibbles.h"
#include "vector.h"

static int usable(void) { return __builtin_cpu_supports("ssse3"); }

const gf_kernel gf_ssse3 = {"ssse3", usable, sum8, sum16, fan8, add8, add16};
#endif
