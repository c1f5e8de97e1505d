/* The plain reference kernel. The vector kernels also finish their odd ends with it. */
#include <string.h>

#include "gf.h"

static int usable(void) { return 1; }

static void add8(uint8_t *out, const uint8_t *in, uint32_t factor, size_t length) {
    const uint8_t *times = gf_product8[factor];
    for (size_t i = 0; i < length; i++) out[i] ^= times[in[i]];
}

/* Elements are little-endian, whatever the machine. */
static void add16(uint8_t *out, const uint8_t *in, uint32_t factor, size_t length) {
    if (!factor) return;
    const uint16_t *times = gf_exp16 + gf_log16[factor];
    for (size_t i = 0; i < length; i += 2) {
        uint32_t value = in[i] | (uint32_t)in[i + 1] << 8;
        uint32_t product = value ? times[gf_log16[value]] : 0;
        out[i] ^= (uint8_t)product;
        out[i + 1] ^= (uint8_t)(product >> 8);
    }
}

static inline void sum(void (*add)(uint8_t *, const uint8_t *, uint32_t, size_t), uint8_t *out,
                       gf_inputs in, const uint32_t *factors, size_t length) {
    uint8_t total[512];
    for (size_t at = 0; at < length; at += sizeof total) {
        size_t span = length - at < sizeof total ? length - at : sizeof total;
        memset(total, 0, span);
        for (size_t i = 0; i < in.count; i++)
            add(total, in.base + in.slots[i] * in.stride + at, factors[i], span);
        memcpy(out + at, total, span);
    }
}

static void sum8(uint8_t *out, gf_inputs in, const uint32_t *factors, size_t length) {
    sum(add8, out, in, factors, length);
}

static void sum16(uint8_t *out, gf_inputs in, const uint32_t *factors, size_t length) {
    sum(add16, out, in, factors, length);
}

static void fan8(uint8_t *const *out, gf_inputs in, const uint32_t *factors, size_t length) {
    for (size_t o = 0; o < GF_FAN; o++) sum8(out[o], in, factors + o * in.count, length);
}

const gf_kernel gf_portable = {"portable", usable, sum8, sum16, fan8, add8, add16};
