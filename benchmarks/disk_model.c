/* A model of a hard disk: `disk_model IMAGE MOUNTPOINT` shows the image as one file, and delays
 * each request as a single head would. It moves 180 MB a second, and takes 8 ms to get anywhere
 * else, unless waiting for the platter to pass a small gap is quicker. It has no cache. */
#define FUSE_USE_VERSION 31
#define _FILE_OFFSET_BITS 64
#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <stdint.h>
#include <time.h>
#include <unistd.h>

#define SECOND INT64_C(1000000000)
#define SEEK_TIME (SECOND / 125)
#define GRACE (SECOND / 500) /* the model's own delays, up to this much, are not the disk's */

static struct {
    int image;
    int64_t position, free_at;
} disk;

static int64_t passing_time(int64_t bytes) { return bytes * 50 / 9; }

static void wait_for_head(int64_t offset, size_t size) {
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC, &clock);
    int64_t earliest = clock.tv_sec * SECOND + clock.tv_nsec - GRACE;
    int64_t approach = passing_time(offset - disk.position);
    if (approach < 0 || approach > SEEK_TIME) approach = SEEK_TIME;
    int64_t start = disk.free_at > earliest ? disk.free_at : earliest;
    disk.free_at = start + approach + passing_time((int64_t)size);
    disk.position = offset + (int64_t)size;
    struct timespec until = {disk.free_at / SECOND, disk.free_at % SECOND};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR) continue;
}

static int answer(ssize_t result) { return result < 0 ? -errno : (int)result; }

static int describe(const char *path, struct stat *status, struct fuse_file_info *file) {
    return answer(fstat(disk.image, status));
}

static int open_uncached(const char *path, struct fuse_file_info *file) {
    file->direct_io = 1;
    return 0;
}

static int fetch(const char *path, char *to, size_t size, off_t offset, struct fuse_file_info *file) {
    wait_for_head(offset, size);
    return answer(pread(disk.image, to, size, offset));
}

static int store(const char *path, const char *from, size_t size, off_t offset,
                 struct fuse_file_info *file) {
    wait_for_head(offset, size);
    return answer(pwrite(disk.image, from, size, offset));
}

int main(int argc, char **argv) {
    static const struct fuse_operations operations = {
        .getattr = describe, .open = open_uncached, .read = fetch, .write = store};
    if (argc != 3 || (disk.image = open(argv[1], O_RDWR)) < 0) return 2;
    char *single_threaded[] = {argv[0], argv[2], "-s"};
    return fuse_main(3, single_threaded, &operations, NULL);
}
