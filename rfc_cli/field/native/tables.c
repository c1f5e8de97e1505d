/* Multiplication tables, and the list of kernels. */
#include <string.h>

#include "gf.h"

#define POLYNOMIAL8 0x11D
#define POLYNOMIAL16 0x1002D

const gf_kernel *const gf_kernels[] = {
#if GF_HAS_GFNI
    &gf_gfni,
#endif
#if defined(__x86_64__) || defined(__i386__)
    &gf_avx2,
    &gf_ssse3,
#elif defined(__aarch64__)
    &gf_neon,
#endif
    &gf_portable,
    NULL,
};

_Alignas(64) uint8_t gf_product8[256][256];
_Alignas(64) uint8_t gf_nibbles8[256][2][16];
_Alignas(64) uint8_t gf_nibbles16[2][256][8][16];
uint64_t gf_affine8[256], gf_affine16[2][256][2][2];
uint16_t gf_log16[65536], gf_exp16[2 * 65535];
static uint16_t log8[256], exp8[2 * 255];

/* x generates both fields. The powers are stored twice so that a sum of logs needs no modulo. */
static void fill_powers(uint16_t *logs, uint16_t *powers, uint32_t order, uint32_t polynomial) {
    uint32_t value = 1;
    for (uint32_t i = 0; i < order - 1; i++) {
        powers[i] = powers[i + order - 1] = (uint16_t)value;
        logs[value] = (uint16_t)i;
        value <<= 1;
        if (value & order) value ^= polynomial;
    }
}

/* The map that two nibble tables describe. Byte 7 - i has the input bits that feed output bit i. */
static uint64_t as_matrix(const uint8_t *low, const uint8_t *high) {
    uint64_t matrix = 0;
    for (int in = 0; in < 8; in++) {
        uint64_t image = in < 4 ? low[1 << in] : high[1 << (in - 4)];
        for (int out = 0; out < 8; out++) matrix |= (image >> out & 1) << (8 * (7 - out) + in);
    }
    return matrix;
}

static void prepare8(void) {
    fill_powers(log8, exp8, 256, POLYNOMIAL8);
    for (int a = 1; a < 256; a++) {
        for (int b = 1; b < 256; b++) gf_product8[a][b] = (uint8_t)exp8[log8[a] + log8[b]];
        for (int n = 0; n < 16; n++) {
            gf_nibbles8[a][0][n] = gf_product8[a][n];
            gf_nibbles8[a][1][n] = gf_product8[a][n << 4];
        }
        gf_affine8[a] = as_matrix(gf_nibbles8[a][0], gf_nibbles8[a][1]);
    }
}

static void prepare16(void) {
    fill_powers(gf_log16, gf_exp16, 65536, POLYNOMIAL16);
    for (int half = 0; half < 2; half++)
        for (int a = 1; a < 256; a++) {
            uint8_t(*tables)[16] = gf_nibbles16[half][a];
            for (int place = 0; place < 4; place++)
                for (int n = 1; n < 16; n++) {
                    uint16_t product = gf_exp16[gf_log16[a << 8 * half] + gf_log16[n << 4 * place]];
                    tables[2 * place][n] = (uint8_t)product;
                    tables[2 * place + 1][n] = (uint8_t)(product >> 8);
                }
            for (int from = 0; from < 2; from++)
                for (int to = 0; to < 2; to++)
                    gf_affine16[half][a][from][to] =
                        as_matrix(tables[4 * from + to], tables[4 * from + 2 + to]);
        }
}

void gf_prepare(int bits) {
    if (bits == 8 && !exp8[0]) prepare8();
    if (bits == 16 && !gf_exp16[0]) prepare16();
}

const gf_kernel *gf_find(const char *name) {
    for (const gf_kernel *const *kernel = gf_kernels; *kernel; kernel++)
        if (!strcmp((*kernel)->name, name) && (*kernel)->usable()) return *kernel;
    return NULL;
}

/* Neither operand may be zero. */
uint32_t gf_divide(int bits, uint32_t a, uint32_t b) {
    return bits == 8 ? exp8[log8[a] + 255 - log8[b]] : gf_exp16[gf_log16[a] + 65535 - gf_log16[b]];
}
