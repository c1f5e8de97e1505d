/* Arithmetic on rows of GF(2^8) and GF(2^16) elements. Nothing here knows about Python. */
#ifndef RFC_GF_H
#define RFC_GF_H

#include <stddef.h>
#include <stdint.h>

/* Where the inputs of a sum lie: input i starts at base + slots[i] * stride. */
typedef struct {
    const uint8_t *base;
    size_t stride;
    const uint32_t *slots;
    size_t count;
} gf_inputs;

/* Dense steps make this many outputs a pass, so each input is loaded and prepared once. */
#define GF_FAN 4

/* One instruction set. Lengths are in bytes, and no pointer need be aligned. */
typedef struct {
    const char *name;
    int (*usable)(void);
    /* out = the sum of factors[i] * input i. The output may be one of the inputs. */
    void (*sum8)(uint8_t *out, gf_inputs in, const uint32_t *factors, size_t length);
    void (*sum16)(uint8_t *out, gf_inputs in, const uint32_t *factors, size_t length);
    /* sum8 for GF_FAN outputs, with one row of factors each. */
    void (*fan8)(uint8_t *const *out, gf_inputs in, const uint32_t *factors, size_t length);
    /* out += factor * in */
    void (*add8)(uint8_t *out, const uint8_t *in, uint32_t factor, size_t length);
    void (*add16)(uint8_t *out, const uint8_t *in, uint32_t factor, size_t length);
} gf_kernel;

extern const gf_kernel gf_portable, gf_ssse3, gf_avx2, gf_gfni, gf_neon;

/* Older compilers cannot ask the processor whether it has GFNI. */
#if defined(GF_EMULATED) || (defined(__x86_64__) && (__GNUC__ >= 11 || __clang_major__ >= 14))
#define GF_HAS_GFNI 1
#else
#define GF_HAS_GFNI 0
#endif

/* For the vector kernels, each of which defines TARGET. */
#define INLINE static inline __attribute__((always_inline)) TARGET

/* tables.c */
extern const gf_kernel *const gf_kernels[]; /* fastest first, ending in NULL */
extern uint8_t gf_product8[256][256];
extern uint8_t gf_nibbles8[256][2][16]; /* [factor][which nibble][its value] */
/* [which byte of the factor][its value][2 * which nibble + which byte of the product][nibble] */
extern uint8_t gf_nibbles16[2][256][8][16];
/* Products as the 8x8 bit matrices that GFNI takes. */
extern uint64_t gf_affine8[256];
/* [which byte of the factor][its value][which byte of the element][which byte of the product] */
extern uint64_t gf_affine16[2][256][2][2];
extern uint16_t gf_log16[65536], gf_exp16[2 * 65535];
void gf_prepare(int bits); /* call before using a field; not thread-safe */
const gf_kernel *gf_find(const char *name);
uint32_t gf_divide(int bits, uint32_t a, uint32_t b);

/* program.c. A program is a run of steps, each of these 32-bit words: the number of outputs,
 * the number of inputs, the output slots, the input slots, and a row of factors an output. */
int gf_program_fits(const uint32_t *program, size_t words, int bits, size_t slots);
void gf_run(const gf_kernel *kernel, int bits, const uint32_t *program, size_t words,
            uint8_t *base, size_t stride, size_t length);

/* linear.c */
size_t gf_reduce(const gf_kernel *kernel, int bits, uint8_t *matrix, size_t rows, size_t stride,
                 size_t columns, uint32_t *pivots);

enum { GF_DECODABLE, GF_UNCOVERED, GF_NO_MATCHING, GF_UNLUCKY };
/* `parities` is a program with one single-output step a parity. Returns 0 if out of memory. */
int gf_classify(const gf_kernel *kernel, int bits, const uint32_t *parities, size_t k, size_t m,
                const uint8_t *alive, size_t trials, uint8_t *outcomes);

#endif
