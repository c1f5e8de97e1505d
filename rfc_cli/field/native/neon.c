/* 16 bytes at a time. Every 64-bit ARM processor has NEON. */
#include "gf.h"

#if defined(__aarch64__)
#include <arm_neon.h>

#define TARGET
typedef uint8x16_t vec;

#define load vld1q_u8
#define store vst1q_u8
#define zero() vdupq_n_u8(0)
#define xor2 veorq_u8
#define table load
#define look_up vqtbl1q_u8
#define low(v) vandq_u8(v, vdupq_n_u8(15))
#define high(v) vshrq_n_u8(v, 4)

INLINE void split(vec a, vec b, vec *lows, vec *highs) {
    *lows = vuzp1q_u8(a, b);
    *highs = vuzp2q_u8(a, b);
}

INLINE void join(vec lows, vec highs, vec *a, vec *b) {
    *a = vzip1q_u8(lows, highs);
    *b = vzip2q_u8(lows, highs);
}

#include "nibbles.h"
#include "vector.h"

static int usable(void) { return 1; }

const gf_kernel gf_neon = {"neon", usable, sum8, sum16, fan8, add8, add16};
#endif
