/* Makes each allocation of qpnorm_create fail in turn. Prints how many there are, or exits with 1 at a fault. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <qpnorm.h>

enum { N = 50 };
static long until_failure, held;

void *__real_malloc(size_t size), *__real_calloc(size_t count, size_t size), __real_free(void *block);

void *__wrap_malloc(size_t size)
{
    return --until_failure ? held++, __real_malloc(size) : NULL;
}

void *__wrap_calloc(size_t count, size_t size)
{
    return --until_failure ? held++, __real_calloc(count, size) : NULL;
}

void __wrap_free(void *block)
{
    held -= block != NULL;
    __real_free(block);
}

int main(void)
{
    static double identity[N * N], ones[N];
    for (int j = 0; j < N; j++)
        identity[j * N + j] = ones[j] = 1;
    qpnorm_data data = qpnorm_defaults(N, N, 0);
    data.P = data.A = data.norm_map = identity;
    data.q = data.b = data.soft = data.center = data.norm_offset = ones;
    data.norm_rows = N;
    data.r_max = 1;
    for (long failing = 1;; failing++) {
        until_failure = failing;
        held = 0;
        qpnorm_solver *solver = qpnorm_create(&data);
        int has_failed = until_failure <= 0;
        int is_right = has_failed ? !solver && strstr(qpnorm_error(NULL), "memory") : qpnorm_solve(solver) == 0;
        qpnorm_free(solver);
        if (!is_right || held)
            return 1;
        until_failure = -1;
        if (!has_failed)
            return printf("%ld\n", failing - 1) < 0;
    }
}
