/* Multiplication as two 16-entry table look-ups, one a nibble, for vector.h.
 *
 * The including file defines these operations, besides those that vector.h asks for:
 *   table(p)           the 16 bytes at p, in every 128-bit lane
 *   look_up(t, n)      t[n] for each byte of n
 *   low(v), high(v)    the nibbles of each byte
 */
typedef struct {
    vec low, high;
} operand, multiplier;

INLINE operand prepare(vec v) { return (operand){low(v), high(v)}; }

INLINE vec add_product(vec total, multiplier m, operand v) {
    return xor2(xor2(total, look_up(m.low, v.low)), look_up(m.high, v.high));
}

INLINE multiplier multiplier8(uint32_t factor) {
    return (multiplier){table(gf_nibbles8[factor][0]), table(gf_nibbles8[factor][1])};
}

/* Products are linear in the factor, so its tables are the sum of its two bytes' tables. */
INLINE vec table16(uint32_t factor, size_t which) {
    return xor2(table(gf_nibbles16[0][factor & 255][which]),
                table(gf_nibbles16[1][factor >> 8][which]));
}

INLINE multiplier multiplier16(uint32_t factor, size_t from, size_t to) {
    return (multiplier){table16(factor, 4 * from + to), table16(factor, 4 * from + 2 + to)};
}
