#include "runs.h"

#ifdef __x86_64__
#include <immintrin.h>

#define WIDTH 32
#define TARGET __attribute__((target("avx2")))
#define multiply_low(a, b) _mm256_mul_epu32((__m256i)(a), (__m256i)(b))
#define swap_pairs(v) _mm256_shuffle_epi32((__m256i)(v), 0x4E)
#define quad(p, i, at) _mm_loadu_si128((const __m128i *)((p)[i] + (at)))
#define quads(p, i, at) \
    _mm256_inserti128_si256(_mm256_castsi128_si256(quad(p, i, at)), quad(p, i + 4, at), 1)
#define zip32(half, a, b) _mm256_unpack##half##_epi32((__m256i)(a), (__m256i)(b))
#define zip64(half, a, b) _mm256_unpack##half##_epi64((__m256i)(a), (__m256i)(b))
#define shuffle(v, a, b) _mm256_shuffle_epi8((__m256i)(v), _mm256_setr_epi64x(a, b, a, b))
#define rotate16(v) shuffle(v, 0x0504070601000302, 0x0D0C0F0E09080B0A)
#define rotate8(v) shuffle(v, 0x0407060500030201, 0x0C0F0E0D080B0A09)
#include "lanes.h"

const hasher hash_avx2 = {LANES, accumulate, compress};
#endif
