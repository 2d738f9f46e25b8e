/* The compiled kernels of bodies.py, and what they need from the system. */
#ifndef QPNORM_KERNELS_H
#define QPNORM_KERNELS_H

#include <stdint.h>

#pragma GCC visibility push(hidden)

typedef struct workspace workspace;
typedef const double *array;
typedef const char *const *failure; /* it points to a message */

/* In Numba's convention a function writes its result through its first argument, which takes a word even if there is
 * none. It returns 0, or else sets its second. */
typedef struct kernels {
    int32_t (*open)(workspace **, failure *, int64_t n, int64_t m, int64_t m_eq, int64_t norm_rows, int64_t has_floors,
                    double tol);
    int32_t (*update)(int64_t *, failure *, workspace *, array P, array q, array A, array b, array A_eq, array b_eq,
                      array lb, array ub, array b_lower, array soft, array soft_quadratic, array norm_map,
                      array norm_offset, array center, double r_min, double r_max);
    int32_t (*ask_to_prepare)(int64_t *, failure *, workspace *);
    int32_t (*run)(int64_t *status, failure *, workspace *, int64_t max_iter, double time_limit, double *report);
    int32_t (*restart)(int64_t *, failure *, workspace *, array x0);
    int32_t (*warm_start)(int64_t *, failure *, workspace *, array x, array lam_ineq, array lam_eq, array lam_box,
                          double mu);
} kernels;

/* The fastest kernels that this processor can run. Prices have their own, so that no other problem pays for them. */
const kernels *qpnorm_fast_choose_kernels(int is_priced);

/* The kernels see this header as Numba's MemInfo, of which they read only the fourth word. */
typedef struct block {
    struct block *next;
    void *unused[2];
    void *data;
} block;

/* All the memory of one solver. */
typedef struct pool {
    block *blocks;
    int has_run_out;
} pool;

/* Makes this thread allocate from a pool. With NULL, as at first, every allocation fails. */
void qpnorm_fast_use_pool(pool *memory);
void qpnorm_fast_free_pool(pool *memory);
block *qpnorm_fast_allocate(uint64_t size);

int32_t qpnorm_fast_counter(int64_t *nanoseconds);

#pragma GCC visibility pop

#endif
