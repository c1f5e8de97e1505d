#include "runs.h"

#ifdef __x86_64__
#include <immintrin.h>

#define WIDTH 64
#define TARGET __attribute__((target("avx512f")))
#define multiply_low(a, b) _mm512_mul_epu32((__m512i)(a), (__m512i)(b))
#define swap_pairs(v) _mm512_shuffle_epi32((__m512i)(v), (_MM_PERM_ENUM)0x4E)
#define quad(p, i, at) _mm_loadu_si128((const __m128i *)((p)[i] + (at)))
#define with(v, p, i, at, n) _mm512_inserti32x4(v, quad(p, i + 4 * n, at), n)
#define quads(p, i, at) \
    with(with(with(_mm512_castsi128_si512(quad(p, i, at)), p, i, at, 1), p, i, at, 2), p, i, at, 3)
#define zip32(half, a, b) _mm512_unpack##half##_epi32((__m512i)(a), (__m512i)(b))
#define zip64(half, a, b) _mm512_unpack##half##_epi64((__m512i)(a), (__m512i)(b))
#define rotate16(v) ROTATE(v, 16)
#define rotate8(v) ROTATE(v, 8)
#include "lanes.h"

const hasher hash_avx512 = {LANES, accumulate, compress};
#endif
