/* The body of every vector kernel. A product is two 16-entry table look-ups, one a nibble.
 *
 * The including file defines the type `vec`, the attribute TARGET, and these operations:
 *   load, store, zero, xor2
 *   table(p)           the 16 bytes at p, in every 128-bit lane
 *   look_up(t, n)      t[n] for each byte of n
 *   low(v), high(v)    the nibbles of each byte
 *   split, join        two vectors of 16-bit elements to their low and high bytes, and back
 */
#define WIDTH sizeof(vec)
#define INLINE static inline __attribute__((always_inline)) TARGET
#define EACH(i, n) _Pragma("GCC unroll 8") for (size_t i = 0; i < (n); i++)

INLINE vec times(vec low_table, vec high_table, vec v) {
    return xor2(look_up(low_table, low(v)), look_up(high_table, high(v)));
}

/* `lanes` is a constant at each call, so the totals stay in registers. */
INLINE void sum_lanes(uint8_t *out, gf_inputs in, const uint32_t *factors, size_t at,
                      const size_t lanes) {
    vec total[8];
    EACH(lane, lanes) total[lane] = zero();
    for (size_t i = 0; i < in.count; i++) {
        const uint8_t *row = in.base + in.slots[i] * in.stride + at;
        if (lanes > 1 && factors[i] == 1) {
            EACH(lane, lanes) total[lane] = xor2(total[lane], load(row + lane * WIDTH));
            continue;
        }
        vec low_table = table(gf_nibbles8[factors[i]][0]);
        vec high_table = table(gf_nibbles8[factors[i]][1]);
        EACH(lane, lanes)
            total[lane] = xor2(total[lane], times(low_table, high_table, load(row + lane * WIDTH)));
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
            vec a = load(row), b = load(row + WIDTH);
            vec nibbles[2][2] = {{low(a), low(b)}, {high(a), high(b)}};
            EACH(o, GF_FAN) EACH(half, 2) {
                vec products = table(gf_nibbles8[factors[o * in.count + i]][half]);
                total[o][0] = xor2(total[o][0], look_up(products, nibbles[half][0]));
                total[o][1] = xor2(total[o][1], look_up(products, nibbles[half][1]));
            }
        }
        EACH(o, GF_FAN) EACH(lane, 2) store(out[o] + at + lane * WIDTH, total[o][lane]);
    }
    in.base += at;
    for (size_t o = 0; at < length && o < GF_FAN; o++)
        sum8(out[o] + at, in, factors + o * in.count, length - at);
}

TARGET static void add8(uint8_t *out, const uint8_t *in, uint32_t factor, size_t length) {
    vec low_table = table(gf_nibbles8[factor][0]), high_table = table(gf_nibbles8[factor][1]);
    size_t at = 0;
    for (; at + WIDTH <= length; at += WIDTH)
        store(out + at, xor2(load(out + at), times(low_table, high_table, load(in + at))));
    if (at < length) gf_portable.add8(out + at, in + at, factor, length - at);
}

TARGET static void add16(uint8_t *out, const uint8_t *in, uint32_t factor, size_t length) {
    /* Products are linear in the factor, so its tables are the sum of its two bytes' tables. */
    vec tables[8];
    EACH(t, 8)
        tables[t] = xor2(table(gf_nibbles16[0][factor & 255][t]),
                         table(gf_nibbles16[1][factor >> 8][t]));
    size_t at = 0;
    for (; at + 2 * WIDTH <= length; at += 2 * WIDTH) {
        vec lows, highs, first, second;
        split(load(in + at), load(in + at + WIDTH), &lows, &highs);
        join(xor2(times(tables[0], tables[2], lows), times(tables[4], tables[6], highs)),
             xor2(times(tables[1], tables[3], lows), times(tables[5], tables[7], highs)),
             &first, &second);
        store(out + at, xor2(load(out + at), first));
        store(out + at + WIDTH, xor2(load(out + at + WIDTH), second));
    }
    if (at < length) gf_portable.add16(out + at, in + at, factor, length - at);
}
