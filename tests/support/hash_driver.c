/* Prints, for the bytes on standard input, the checksum of a frame and the BLAKE3 of all of them,
 * by the hasher that a processor other than x86 uses. */
#include <stdio.h>

#include "runs.h"

int main(void) {
    static uint8_t data[1 << 20], id[16] = "0123456789abcdef";
    uint8_t sum[CHECKSUM], digest[32];
    size_t size = fread(data, 1, sizeof data, stdin);
    slice *whole = slices_new(1, size, size);
    slice_add(&hash_generic, whole, 0, data, size);
    if (!slices_finish(&hash_generic, whole, 1, digest)) return 1;
    frame_run run = {&hash_generic, data, 0, 0, 1, 2, 3, id};
    frame_job job = {1, (int64_t)size, -1, 0, 0};
    if (run_frames(&run, SEAL, &job, 1, sum)) return 1;
    fwrite(sum, 1, sizeof sum, stdout);
    fwrite(digest, 1, sizeof digest, stdout);
    return 0;
}
