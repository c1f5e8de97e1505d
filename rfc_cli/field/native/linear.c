/* Gaussian elimination, and the rank tests of a simulation. */
#include <stdlib.h>
#include <string.h>

#include "gf.h"

#define ALIGN 64 /* row operations start and end on a multiple of this, to stay in whole vectors */
#define NONE UINT32_MAX

static inline uint32_t element(int bits, const uint8_t *row, size_t column) {
    return bits == 8 ? row[column] : row[2 * column] | (uint32_t)row[2 * column + 1] << 8;
}

/* out += factor * in, where `in` is zero before `column`. */
static inline void add_from(const gf_kernel *kernel, int bits, uint8_t *out, const uint8_t *in,
                            uint32_t factor, size_t column, size_t stride) {
    size_t at = column * (size_t)(bits / 8) / ALIGN * ALIGN;
    (bits == 8 ? kernel->add8 : kernel->add16)(out + at, in + at, factor, stride - at);
}

size_t gf_reduce(const gf_kernel *kernel, int bits, uint8_t *matrix, size_t rows, size_t stride,
                 size_t columns, uint32_t *pivots) {
    size_t rank = 0;
    for (size_t column = 0; column < columns && rank < rows; column++) {
        size_t found = rank;
        while (found < rows && !element(bits, matrix + found * stride, column)) found++;
        if (found == rows) continue;
        uint8_t *pivot = matrix + rank * stride;
        /* Adding the row does as well as swapping it in, and needs no spare row. */
        if (found != rank)
            add_from(kernel, bits, pivot, matrix + found * stride, 1, column, stride);
        /* Scale in place: v + (s + 1) v = s v. */
        uint32_t scale = gf_divide(bits, 1, element(bits, pivot, column));
        add_from(kernel, bits, pivot, pivot, scale ^ 1, column, stride);
        for (size_t r = 0; r < rows; r++) {
            uint32_t factor = element(bits, matrix + r * stride, column);
            if (factor && r != rank)
                add_from(kernel, bits, matrix + r * stride, pivot, factor, column, stride);
        }
        pivots[rank++] = (uint32_t)column;
    }
    return rank;
}

/* The equations of one trial: the surviving parities, over the lost data symbols. */
typedef struct {
    size_t unknowns, equations;
    const uint32_t **steps; /* for each equation, its parity's step */
    uint32_t *column;       /* for each data symbol, its unknown, or NONE if it survived */
    uint32_t *owner;        /* for each unknown, the basis row or the equation that holds it */
    uint32_t *visited;      /* for each unknown, the last search that reached it */
    uint8_t *basis;
} trial;

#define TERMS(step) ((step)[1])
#define SYMBOL(step, i) ((step)[3 + (i)])
#define FACTOR(step, i) ((step)[3 + TERMS(step) + (i)])

static size_t row_bytes(int bits, size_t columns) {
    return (columns * (size_t)(bits / 8) + ALIGN - 1) / ALIGN * ALIGN;
}

static int has_full_rank(const gf_kernel *kernel, int bits, trial *t) {
    size_t stride = row_bytes(bits, t->unknowns), rank = 0;
    memset(t->owner, 0xFF, t->unknowns * sizeof *t->owner);
    for (size_t e = 0; rank < t->unknowns && t->equations - e >= t->unknowns - rank; e++) {
        uint8_t *row = memset(t->basis + rank * stride, 0, stride);
        for (size_t i = 0; i < TERMS(t->steps[e]); i++) {
            uint32_t column = t->column[SYMBOL(t->steps[e], i)], factor = FACTOR(t->steps[e], i);
            if (column == NONE) continue;
            row[column * (size_t)(bits / 8)] = (uint8_t)factor;
            if (bits == 16) row[2 * column + 1] = (uint8_t)(factor >> 8);
        }
        for (size_t column = 0; column < t->unknowns; column++) {
            uint32_t value = element(bits, row, column);
            if (!value) continue;
            if (t->owner[column] == NONE) {
                t->owner[column] = (uint32_t)rank++;
                break;
            }
            const uint8_t *pivot = t->basis + t->owner[column] * stride;
            uint32_t factor = gf_divide(bits, value, element(bits, pivot, column));
            add_from(kernel, bits, row, pivot, factor, column, stride);
        }
    }
    return rank == t->unknowns;
}

static int covers_all(trial *t) {
    size_t covered = 0;
    memset(t->visited, 0, t->unknowns * sizeof *t->visited);
    for (size_t e = 0; e < t->equations; e++)
        for (size_t i = 0; i < TERMS(t->steps[e]); i++) {
            uint32_t column = t->column[SYMBOL(t->steps[e], i)];
            if (column != NONE && !t->visited[column]++) covered++;
        }
    return covered == t->unknowns;
}

/* Finds equation e an unknown of its own, moving others along an alternating path. */
static int augment(trial *t, uint32_t e, uint32_t search) {
    for (int moving = 0; moving < 2; moving++)
        for (size_t i = 0; i < TERMS(t->steps[e]); i++) {
            uint32_t column = t->column[SYMBOL(t->steps[e], i)];
            if (column == NONE || t->visited[column] == search) continue;
            if (t->owner[column] != NONE) {
                if (!moving) continue;
                t->visited[column] = search;
                if (!augment(t, t->owner[column], search)) continue;
            }
            t->owner[column] = e;
            return 1;
        }
    return 0;
}

static int has_matching(trial *t) {
    size_t matched = 0;
    if (t->equations < t->unknowns) return 0;
    memset(t->owner, 0xFF, t->unknowns * sizeof *t->owner);
    memset(t->visited, 0xFF, t->unknowns * sizeof *t->visited);
    for (uint32_t e = 0; e < t->equations && matched < t->unknowns; e++)
        matched += (size_t)augment(t, e, e);
    return matched == t->unknowns;
}

int gf_classify(const gf_kernel *kernel, int bits, const uint32_t *parities, size_t k, size_t m,
                const uint8_t *alive, size_t trials, uint8_t *outcomes) {
    trial t = {.steps = malloc((m + 1) * sizeof *t.steps),
               .column = malloc(3 * k * sizeof *t.column)};
    /* Rows are built only when there are no more unknowns than equations. */
    size_t most = k < m ? k : m;
    uint8_t *block = malloc(most * row_bytes(bits, most) + 2 * ALIGN);
    t.basis = block ? block + (ALIGN - (uintptr_t)block % ALIGN) : NULL;
    int ready = t.steps && t.column && t.basis;
    for (size_t n = 0; ready && n < trials; n++, alive += k + m) {
        t.owner = t.column + k;
        t.visited = t.owner + k;
        t.unknowns = t.equations = 0;
        for (size_t i = 0; i < k; i++) t.column[i] = alive[i] ? NONE : (uint32_t)t.unknowns++;
        const uint32_t *step = parities;
        for (size_t j = 0; j < m; j++, step += 3 + 2 * (size_t)TERMS(step))
            if (alive[k + j]) t.steps[t.equations++] = step;
        outcomes[n] = has_full_rank(kernel, bits, &t) ? GF_DECODABLE
                      : !covers_all(&t)               ? GF_UNCOVERED
                      : !has_matching(&t)             ? GF_NO_MATCHING
                                                      : GF_UNLUCKY;
    }
    free(t.steps);
    free(t.column);
    free(block);
    return ready;
}
