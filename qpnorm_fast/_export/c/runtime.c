/* What takes the place of Numba's runtime: memory, the clock, and the choice of code for the processor. */
#define _POSIX_C_SOURCE 199309L

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "exported.h"
#include "kernels.h"

static __thread pool *current_pool;

void qpnorm_fast_use_pool(pool *memory)
{
    current_pool = memory;
}

block *qpnorm_fast_allocate(uint64_t size)
{
    const size_t overhead = sizeof(block) + ALIGNMENT;
    if (!current_pool)
        return NULL;
    block *made = size <= PTRDIFF_MAX - overhead ? malloc(overhead + size) : NULL;
    if (!made) {
        current_pool->has_run_out = 1;
        return NULL;
    }
    char *start = (char *)(made + 1);
    made->data = start + -(uintptr_t)start % ALIGNMENT;
    memset(made->data, 0, size); /* which maps its pages now, and not in the middle of a solve */
    made->next = current_pool->blocks;
    current_pool->blocks = made;
    return made;
}

void qpnorm_fast_free_pool(pool *memory)
{
    while (memory->blocks) {
        block *first = memory->blocks;
        memory->blocks = first->next;
        free(first);
    }
}

int32_t qpnorm_fast_counter(int64_t *nanoseconds)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    *nanoseconds = INT64_C(1000000000) * now.tv_sec + now.tv_nsec;
    return 0;
}

const kernels *qpnorm_fast_choose_kernels(int is_priced)
{
#define TRY(plain, priced, is_supported) \
    extern const kernels plain, priced;  \
    if (is_supported)                    \
        return is_priced ? &priced : &plain;
    FOR_EACH_PROCESSOR(TRY)
    return NULL;
}
