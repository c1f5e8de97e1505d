/* Runs a whole plan over a stripe, one tile at a time, so that its rows stay in the cache. */
#include "gf.h"

#define TILE 2048

int gf_program_fits(const uint32_t *program, size_t words, int bits, size_t slots) {
    while (words) {
        if (words < 2) return 0;
        uint64_t outputs = program[0], inputs = program[1];
        program += 2, words -= 2;
        if (outputs + inputs > words || outputs * inputs > words - outputs - inputs) return 0;
        uint32_t top_slot = 0, factor_bits = 0;
        for (size_t i = 0; i < outputs + inputs; i++)
            if (program[i] > top_slot) top_slot = program[i];
        program += outputs + inputs;
        for (size_t i = 0; i < outputs * inputs; i++) factor_bits |= program[i];
        program += outputs * inputs;
        if (top_slot >= slots || factor_bits >> bits) return 0;
        words -= outputs + inputs + outputs * inputs;
    }
    return 1;
}

static void run_tile(const gf_kernel *kernel, int bits, const uint32_t *step, const uint32_t *end,
                     uint8_t *base, size_t stride, size_t length) {
    while (step < end) {
        size_t outputs = step[0], o = 0;
        const uint32_t *targets = step + 2;
        gf_inputs in = {base, stride, targets + outputs, step[1]};
        const uint32_t *factors = in.slots + in.count;
        for (; bits == 8 && o + GF_FAN <= outputs; o += GF_FAN) {
            uint8_t *out[GF_FAN];
            for (size_t f = 0; f < GF_FAN; f++) out[f] = base + targets[o + f] * stride;
            kernel->fan8(out, in, factors + o * in.count, length);
        }
        for (; o < outputs; o++) {
            uint8_t *out = base + targets[o] * stride;
            (bits == 8 ? kernel->sum8 : kernel->sum16)(out, in, factors + o * in.count, length);
        }
        step = factors + outputs * in.count;
    }
}

void gf_run(const gf_kernel *kernel, int bits, const uint32_t *program, size_t words,
            uint8_t *base, size_t stride, size_t length) {
    for (size_t at = 0; at < length; at += TILE)
        run_tile(kernel, bits, program, program + words, base + at, stride,
                 length - at < TILE ? length - at : TILE);
}
