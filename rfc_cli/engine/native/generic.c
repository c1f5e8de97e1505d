/* 16 bytes at a time, with whatever the compiler has for that: SSE2, NEON, or plain integers. */
#include "runs.h"

#define WIDTH 16
#define TARGET

#if defined(__SSE2__)
#include <emmintrin.h>
#define multiply_low(a, b) _mm_mul_epu32((__m128i)(a), (__m128i)(b))
#elif defined(__aarch64__)
#include <arm_neon.h>
#define multiply_low(a, b) vmull_u32(vmovn_u64((uint64x2_t)(a)), vmovn_u64((uint64x2_t)(b)))
#else
#define multiply_low(a, b) (((a) & 0xFFFFFFFF) * ((b) & 0xFFFFFFFF))
#endif

#define swap_pairs(v) ((longs){(v)[1], (v)[0]})
#define quads(p, i, at) load_longs((p)[i] + (at))
enum { lo = 0, hi = 2 };
#define zip32(half, a, b) ((words){(a)[half], (b)[half], (a)[half + 1], (b)[half + 1]})
#define zip64(half, a, b) ((words){(a)[half], (a)[half + 1], (b)[half], (b)[half + 1]})
#define rotate16(v) ROTATE(v, 16)
#define rotate8(v) ROTATE(v, 8)
#include "lanes.h"

const hasher hash_generic = {LANES, accumulate, compress};
