/* 64 bytes at a time, with AVX-512 and GFNI. Multiplying by a constant is linear in the bits, so
 * one affine instruction does it in any field, and not only in the one that GFNI was made for.
 *
 * With GF_EMULATED the instructions come from SIMDe, so that any processor can run the tests. */
#include "gf.h"

#if GF_HAS_GFNI
#ifdef GF_EMULATED
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>
#include <simde/x86/gfni.h>
#define TARGET
static int usable(void) { return 1; }
#else
#include <immintrin.h>
#define TARGET __attribute__((target("avx512f,avx512bw,gfni")))
static int usable(void) {
    return __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("gfni");
}
#endif

typedef __m512i vec, operand, multiplier;

#define load(p) _mm512_loadu_si512((const void *)(p))
#define store(p, v) _mm512_storeu_si512((void *)(p), v)
#define zero _mm512_setzero_si512
#define xor2 _mm512_xor_si512
#define prepare(v) (v)
#define add_product(total, m, v) xor2(total, _mm512_gf2p8affine_epi64_epi8(v, m, 0))

/* The empty statement keeps the matrix in a register. Some releases of Clang encode a wrong
 * offset when they fold the broadcast into the affine instruction. */
INLINE multiplier broadcast(uint64_t matrix) {
    multiplier m = _mm512_set1_epi64((long long)matrix);
#if defined(__clang__) && !defined(GF_EMULATED)
    __asm__("" : "+v"(m));
#endif
    return m;
}

#define multiplier8(factor) broadcast(gf_affine8[factor])

INLINE multiplier multiplier16(uint32_t factor, size_t from, size_t to) {
    return broadcast(gf_affine16[0][factor & 255][from][to] ^
                     gf_affine16[1][factor >> 8][from][to]);
}

INLINE void split(vec a, vec b, vec *lows, vec *highs) {
    vec mask = _mm512_set1_epi16(255);
    *lows = _mm512_packus_epi16(_mm512_and_si512(a, mask), _mm512_and_si512(b, mask));
    *highs = _mm512_packus_epi16(_mm512_srli_epi16(a, 8), _mm512_srli_epi16(b, 8));
}

INLINE void join(vec lows, vec highs, vec *a, vec *b) {
    *a = _mm512_unpacklo_epi8(lows, highs);
    *b = _mm512_unpackhi_epi8(lows, highs);
}

#include "vector.h"

const gf_kernel gf_gfni = {"gfni", usable, sum8, sum16, fan8, add8, add16};
#endif
