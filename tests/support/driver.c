/* Runs one kernel outside Python, for processors that we can only emulate.
 * Each case on standard input is five 32-bit words (bits, program words, rows, length, offset),
 * the program, and the rows. The rows come back on standard output. */
#include <stdio.h>
#include <stdlib.h>

#include "gf.h"

int main(int count, char **arguments) {
    const gf_kernel *kernel = count == 2 ? gf_find(arguments[1]) : NULL;
    uint32_t head[5];
    while (kernel && fread(head, 4, 5, stdin) == 5) {
        size_t size = (size_t)head[2] * head[3];
        uint32_t *program = malloc(4 * (size_t)head[1]);
        uint8_t *memory = malloc(head[4] + size), *rows = memory + head[4];
        if (fread(program, 4, head[1], stdin) != head[1] || fread(rows, 1, size, stdin) != size)
            return 1;
        gf_prepare((int)head[0]);
        gf_run(kernel, (int)head[0], program, head[1], rows, head[3], head[3]);
        fwrite(rows, 1, size, stdout);
        free(program);
        free(memory);
    }
    return !kernel;
}
