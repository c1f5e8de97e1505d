/* The body of every vector kernel.
 *
 * The including file defines the type `vec`, the attribute TARGET, and these:
 *   load, store, zero, xor2
 *   split, join                     two vectors of 16-bit elements to their bytes, and back
 *   operand, prepare(v)             a vector made ready to be multiplied, once for all factors
 *   multiplier, multiplier8(f)      a factor made ready to multiply
 *   multiplier16(f, from, to)       what byte `from` of an element adds to byte `to` of its product
 *   add_product(total, m, operand)
 */
#define WIDTH sizeof(vec)
#define EACH(i, n) _Pragma("GCC unroll 8") for (size_t i = 0; i < (n); i++)
#define LINE 64
#define AHEAD 256 /* there are more rows than the processor's own prefetcher follows */

/* The address is an integer because it may lie past the rows, where a prefetch is harmless. */
INLINE void prefetch(const uint8_t *row, const size_t length) {
    EACH(line, (length + LINE - 1) / LINE)
        __builtin_prefetch((const void *)((uintptr_t)row + AHEAD + line * LINE));
}

/* `lanes` is a constant at each call, so the totals stay in registers. */
INLINE void sum_lanes(uint8_t *out, gf_inputs in, const uint32_t *factors, size_t at,
                      const size_t lanes) {
    vec total[8];
    EACH(lane, lanes) total[lane] = zero();
    for (size_t i = 0; i < in.count; i++) {
        const uint8_t *row = in.base + in.slots[i] * in.stride + at;
        if (lanes > 1) prefetch(row, lanes * WIDTH);
        if (lanes > 1 && factors[i] == 1) {
            EACH(lane, lanes) total[lane] = xor2(total[lane], load(row + lane * WIDTH));
            continue;
        }
        multiplier by = multiplier8(factors[i]);
        EACH(lane, lanes)
            total[lane] = add_product(total[lane], by, prepare(load(row + lane * WIDTH)));
    }
    EACH(lane, lanes) store(out + at + lane * WIDTH, total[lane]);
}

TARGET static void sum8(uint8_t *out, gf_inputs in, const uint32_t *factors, size_t length) {
    size_t at = 0;
    for (; at + 8 * WIDTH <= length; at += 8 * WIDTH) sum_lanes(out, in, factors, at, 8);
    for (; at + WIDTH <= length; at += WIDTH) sum_lanes(out, in, factors, at, 1);
    in.base += at;
    if (at < length) gf_portable.sum8(out + at, in, factors, length - at);
}

TARGET static void fan8(uint8_t *const *out, gf_inputs in, const uint32_t *factors,
                        size_t length) {
    size_t at = 0;
    for (; at + 2 * WIDTH <= length; at += 2 * WIDTH) {
        vec total[GF_FAN][2];
        EACH(o, GF_FAN) total[o][0] = total[o][1] = zero();
        for (size_t i = 0; i < in.count; i++) {
            const uint8_t *row = in.base + in.slots[i] * in.stride + at;
            operand values[2] = {prepare(load(row)), prepare(load(row + WIDTH))};
            EACH(o, GF_FAN) {
                multiplier by = multiplier8(factors[o * in.count + i]);
                EACH(lane, 2) total[o][lane] = add_product(total[o][lane], by, values[lane]);
            }
        }
        EACH(o, GF_FAN) EACH(lane, 2) store(out[o] + at + lane * WIDTH, total[o][lane]);
    }
    in.base += at;
    for (size_t o = 0; at < length && o < GF_FAN; o++)
        sum8(out[o] + at, in, factors + o * in.count, length - at);
}

TARGET static void add8(uint8_t *out, const uint8_t *in, uint32_t factor, size_t length) {
    multiplier by = multiplier8(factor);
    size_t at = 0;
    for (; at + WIDTH <= length; at += WIDTH)
        store(out + at, add_product(load(out + at), by, prepare(load(in + at))));
    if (at < length) gf_portable.add8(out + at, in + at, factor, length - at);
}

typedef struct {
    multiplier part[2][2];
} wide_multiplier;

INLINE wide_multiplier widen(uint32_t factor) {
    wide_multiplier by;
    EACH(from, 2) EACH(to, 2) by.part[from][to] = multiplier16(factor, from, to);
    return by;
}

/* Adds the products of one or two vectors of elements to totals of their low and high bytes. */
INLINE void add_wide(vec total[2], wide_multiplier by, const uint8_t *in, const size_t vectors) {
    vec bytes[2];
    split(load(in), vectors > 1 ? load(in + WIDTH) : zero(), &bytes[0], &bytes[1]);
    EACH(from, 2) EACH(to, 2)
        total[to] = add_product(total[to], by.part[from][to], prepare(bytes[from]));
}

/* `vectors` is a constant at each call: 1, or an even number up to 8. */
INLINE void sum_wide(uint8_t *out, gf_inputs in, const uint32_t *factors, size_t at,
                     const size_t vectors) {
    vec total[8], joined[8];
    EACH(v, 8) total[v] = zero();
    for (size_t i = 0; i < in.count; i++) {
        const uint8_t *row = in.base + in.slots[i] * in.stride + at;
        wide_multiplier by = widen(factors[i]);
        if (vectors > 2) prefetch(row, vectors * WIDTH);
        EACH(p, (vectors + 1) / 2) add_wide(total + 2 * p, by, row + 2 * p * WIDTH, vectors);
    }
    EACH(p, 4) join(total[2 * p], total[2 * p + 1], &joined[2 * p], &joined[2 * p + 1]);
    EACH(v, vectors) store(out + at + v * WIDTH, joined[v]);
}

TARGET static void sum16(uint8_t *out, gf_inputs in, const uint32_t *factors, size_t length) {
    size_t at = 0;
    for (; at + 8 * WIDTH <= length; at += 8 * WIDTH) sum_wide(out, in, factors, at, 8);
    for (; at + 2 * WIDTH <= length; at += 2 * WIDTH) sum_wide(out, in, factors, at, 2);
    for (; at + WIDTH <= length; at += WIDTH) sum_wide(out, in, factors, at, 1);
    in.base += at;
    if (at < length) gf_portable.sum16(out + at, in, factors, length - at);
}

INLINE void add_vectors(uint8_t *out, const uint8_t *in, wide_multiplier by, const size_t vectors) {
    vec total[2] = {zero(), zero()}, joined[2];
    add_wide(total, by, in, vectors);
    join(total[0], total[1], &joined[0], &joined[1]);
    EACH(v, vectors) store(out + v * WIDTH, xor2(load(out + v * WIDTH), joined[v]));
}

TARGET static void add16(uint8_t *out, const uint8_t *in, uint32_t factor, size_t length) {
    wide_multiplier by = widen(factor);
    size_t at = 0;
    for (; at + 2 * WIDTH <= length; at += 2 * WIDTH) add_vectors(out + at, in + at, by, 2);
    for (; at + WIDTH <= length; at += WIDTH) add_vectors(out + at, in + at, by, 1);
    if (at < length) gf_portable.add16(out + at, in + at, factor, length - at);
}
