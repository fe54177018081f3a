/* Enough of NVIDIA's driver for Taichi to generate code against. Nothing is ever executed.
 *
 * Each module of PTX that Taichi loads is written to the next of 0.ptx, 1.ptx, ... in the working directory. Calls are
 * counted in `counts`. Copies to the host give zeros, unless `really_copies` is set. As in the real driver, they fail
 * on a thread that has no current context.
 * `stand_in.py` adds the driver's other functions, which do nothing and report success.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SUCCESS = 0, INVALID_VALUE = 1, INVALID_CONTEXT = 201 };
enum { MAX_BLOCK_WIDTH = 2, MULTIPROCESSORS = 16, CAPABILITY_MAJOR = 75, CAPABILITY_MINOR = 76 };

enum { LAUNCHES, WAITS, BYTES_UP, BYTES_DOWN, COPIES_DOWN };

long counts[5];
int really_copies;

static __thread void *current_context;

static int count(int what, long amount) {
    if (!current_context) return INVALID_CONTEXT;
    counts[what] += amount;
    return SUCCESS;
}

static int answer(int *to, int value) {
    *to = value;
    return SUCCESS;
}

int cuDevicePrimaryCtxRetain(void **context, int device) {
    *context = counts;
    return SUCCESS;
}

int cuCtxGetCurrent(void **context) {
    *context = current_context;
    return SUCCESS;
}

int cuCtxSetCurrent(void *context) {
    current_context = context;
    return SUCCESS;
}

int cuMemFreeAsync(void) { return count(WAITS, 0); }
int cuMemFree_v2(void) { return count(WAITS, 0); }
int cuDriverGetVersion(int *version) { return answer(version, 12000); }
int cuDeviceGetCount(int *count) { return answer(count, 1); }

int cuDeviceGetName(char *name, int size, int device) {
    snprintf(name, size, "stand-in");
    return SUCCESS;
}

int cuDeviceGetAttribute(int *value, int attribute, int device) {
    switch (attribute) {
    case MAX_BLOCK_WIDTH: return answer(value, 1024);
    case MULTIPROCESSORS: return answer(value, 8);
    case CAPABILITY_MAJOR: return answer(value, 7); /* Turing is the oldest that ptxas 13 knows. */
    case CAPABILITY_MINOR: return answer(value, 5);
    default: return answer(value, 1);
    }
}

int cuMemGetInfo_v2(size_t *unused, size_t *total) {
    *unused = *total = (size_t)2 << 30;
    return SUCCESS;
}

int cuMemAlloc_v2(void **address, size_t bytes) {
    *address = calloc(bytes + 1, 1);
    return count(WAITS, 0);
}

int cuMemAllocAsync(void **address, size_t bytes, void *stream) { return cuMemAlloc_v2(address, bytes); }

int cuLaunchKernel(void) { return count(LAUNCHES, 1); }
int cuMemsetD8_v2(void) { return count(LAUNCHES, 1); }
int cuMemsetD32_v2(void) { return count(LAUNCHES, 1); }
int cuStreamSynchronize(void) { return count(WAITS, 1); }
int cuPointerGetAttribute(void) { return INVALID_VALUE; }

int cuMemcpyHtoDAsync_v2(void *device, void *host, size_t bytes, void *stream) {
    if (really_copies) memcpy(device, host, bytes);
    return count(BYTES_UP, bytes);
}

int cuMemcpyHtoD_v2(void *device, void *host, size_t bytes) {
    count(WAITS, 1);
    return cuMemcpyHtoDAsync_v2(device, host, bytes, NULL);
}

int cuMemcpyDtoD_v2(void *target, void *source, size_t bytes) {
    if (really_copies) memcpy(target, source, bytes);
    return count(LAUNCHES, 1);
}

int cuMemcpyDtoH_v2(void *host, void *device, size_t bytes) {
    really_copies ? memcpy(host, device, bytes) : memset(host, 0, bytes);
    count(WAITS, 1);
    count(COPIES_DOWN, 1);
    return count(BYTES_DOWN, bytes);
}

int cuModuleLoadDataEx(void **module, const char *ptx, unsigned count, void *options, void *values) {
    static int loaded;
    char name[32];
    snprintf(name, sizeof name, "%d.ptx", loaded++);
    FILE *file = fopen(name, "w");
    *module = &loaded;
    return file && fputs(ptx, file) >= 0 && fclose(file) == 0 ? SUCCESS : INVALID_VALUE;
}

int cuModuleGetFunction(void **function, void *module, const char *name) {
    *function = module;
    return SUCCESS;
}
