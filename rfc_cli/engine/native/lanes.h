/* The vector loops of XXH3 and BLAKE3, from their specifications.
 *
 * The including file defines WIDTH, the attribute TARGET, and these:
 *   multiply_low(a, b)   the products of the low halves of 64-bit lanes
 *   swap_pairs(v)        each 64-bit lane changes places with its neighbour
 *   quads(p, i, at)      16 bytes at `at` of the inputs i, i + 4, i + 8 and so on
 *   zip32, zip64         (low or high, a, b), within each 16 bytes
 *   rotate16, rotate8    32-bit lanes, to the right
 */
#include <string.h>

typedef uint64_t longs __attribute__((vector_size(WIDTH)));
typedef uint32_t words __attribute__((vector_size(WIDTH)));

#define INLINE static inline __attribute__((always_inline)) TARGET
#define EACH(i, n) _Pragma("GCC unroll 16") for (size_t i = 0; i < (n); i++)
#define PARTS (64 / WIDTH)
#define LANES (WIDTH / 4)
#define ROTATE(v, bits) ((v) >> (bits) | (v) << (32 - (bits)))

INLINE longs load_longs(const void *from) {
    longs value;
    memcpy(&value, from, WIDTH);
    return value;
}

/* The data's own sum belongs to the neighbouring lane, and is moved there once for many lines. */
INLINE void add_lines(longs *totals, const uint8_t *data, size_t lines, const uint8_t *secret) {
    longs plain[PARTS];
    EACH(p, PARTS) plain[p] = (longs){0};
    for (size_t line = 0; line < lines; line++)
        EACH(p, PARTS) {
            longs value = load_longs(data + 64 * line + p * WIDTH);
            longs mixed = value ^ load_longs(secret + 8 * line + p * WIDTH);
            totals[p] += (longs)multiply_low(mixed, mixed >> 32);
            plain[p] += value;
        }
    EACH(p, PARTS) totals[p] += (longs)swap_pairs(plain[p]);
}

TARGET static void accumulate(uint64_t out[8], const uint8_t *data, size_t size,
                              const uint8_t *secret) {
    longs totals[PARTS], prime = (longs){0} + 0x9E3779B1;
    EACH(p, PARTS) totals[p] = load_longs(out + p * WIDTH / 8);
    size_t at = 0;
    for (; at + 1024 < size; at += 1024) {
        add_lines(totals, data + at, 16, secret);
        EACH(p, PARTS) {
            longs mixed = totals[p] ^ totals[p] >> 47 ^ load_longs(secret + 128 + p * WIDTH);
            totals[p] = (longs)multiply_low(mixed, prime) +
                        ((longs)multiply_low(mixed >> 32, prime) << 32);
        }
    }
    add_lines(totals, data + at, (size - 1 - at) / 64, secret);
    add_lines(totals, data + size - 64, 1, secret + 121);
    memcpy(out, totals, 64);
}

INLINE void mix(words *v, size_t a, size_t b, size_t c, size_t d, words x, words y) {
    v[a] += x, v[a] += v[b], v[d] = (words)rotate16(v[d] ^ v[a]);
    v[c] += v[d], v[b] ^= v[c], v[b] = ROTATE(v[b], 12);
    v[a] += y, v[a] += v[b], v[d] = (words)rotate8(v[d] ^ v[a]);
    v[c] += v[d], v[b] ^= v[c], v[b] = ROTATE(v[b], 7);
}

/* Word w of every input's block goes into m[w]. */
INLINE void transpose(words m[16], const uint8_t *const *inputs, size_t at) {
    EACH(q, 4) {
        words rows[4];
        EACH(i, 4) rows[i] = (words)quads(inputs, i, at + 16 * q);
        words low01 = (words)zip32(lo, rows[0], rows[1]), high01 = (words)zip32(hi, rows[0], rows[1]);
        words low23 = (words)zip32(lo, rows[2], rows[3]), high23 = (words)zip32(hi, rows[2], rows[3]);
        m[4 * q] = (words)zip64(lo, low01, low23), m[4 * q + 1] = (words)zip64(hi, low01, low23);
        m[4 * q + 2] = (words)zip64(lo, high01, high23);
        m[4 * q + 3] = (words)zip64(hi, high01, high23);
    }
}

TARGET static void compress(const compression *job, uint32_t out[8][MOST_LANES]) {
    static const uint32_t start[8] = {0x6A09E667, 0xBB67AE85, 0x3C6EF372, 0xA54FF53A,
                                      0x510E527F, 0x9B05688C, 0x1F83D9AB, 0x5BE0CD19};
    static const uint8_t order[16] = {2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8};
    words none = {0}, value[8], low = none, high = none;
    EACH(w, 8) value[w] = none + start[w];
    EACH(lane, LANES) {
        uint64_t counter = job->counter + lane * job->step;
        low[lane] = (uint32_t)counter, high[lane] = (uint32_t)(counter >> 32);
    }
    for (size_t block = 0; block < job->blocks; block++) {
        int last = block + 1 == job->blocks;
        words m[16], next[16], v[16];
        transpose(m, job->inputs, 64 * block);
        EACH(w, 8) v[w] = value[w];
        EACH(w, 4) v[8 + w] = none + start[w];
        v[12] = low, v[13] = high, v[14] = none + (last ? job->last_length : 64);
        v[15] = none + ((block ? 0 : job->first_flags) | (last ? job->last_flags : 0));
        EACH(round, 7) {
            EACH(i, 4) mix(v, i, 4 + i, 8 + i, 12 + i, m[2 * i], m[2 * i + 1]);
            EACH(i, 4) mix(v, i, 4 + (i + 1) % 4, 8 + (i + 2) % 4, 12 + (i + 3) % 4,
                           m[8 + 2 * i], m[9 + 2 * i]);
            EACH(w, 16) next[w] = m[order[w]];
            EACH(w, 16) m[w] = next[w];
        }
        EACH(w, 8) value[w] = v[w] ^ v[8 + w];
    }
    EACH(w, 8) memcpy(out[w], &value[w], WIDTH);
}
