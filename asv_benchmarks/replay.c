/* replay INPUT OUTPUT ROUNDS: solve a sequence of problems through the C library. replay.py describes the files.
 * Link it with --wrap for malloc, calloc and realloc, so that it can count allocations. */
#define _POSIX_C_SOURCE 199309L

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include <qpnorm.h>

static long allocations;

void *__real_malloc(size_t size), *__real_calloc(size_t count, size_t size), *__real_realloc(void *old, size_t size);

void *__wrap_malloc(size_t size)
{
    return allocations++, __real_malloc(size);
}

void *__wrap_calloc(size_t count, size_t size)
{
    return allocations++, __real_calloc(count, size);
}

void *__wrap_realloc(void *old, size_t size)
{
    return allocations++, __real_realloc(old, size);
}

static void require(int condition, const char *message)
{
    if (!condition) {
        fprintf(stderr, "%s\n", message);
        exit(1);
    }
}

static double nanoseconds_since(struct timespec start)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return 1e9 * (double)(now.tv_sec - start.tv_sec) + (double)(now.tv_nsec - start.tv_nsec);
}

/* Returns the start of the next step. */
static const double *read_step(const double *input, qpnorm_data *data)
{
    const double **arrays[] = {&data->P,    &data->q,  &data->A,  &data->b,       &data->A_eq,
                               &data->b_eq, &data->lb, &data->ub, &data->b_lower, &data->soft,
                               &data->soft_quadratic,  &data->norm_map, &data->norm_offset, &data->center};
    data->r_min = *input++;
    data->r_max = *input++;
    for (size_t k = 0; k < sizeof arrays / sizeof *arrays; k++) {
        size_t size = (size_t)*input++;
        *arrays[k] = size ? input : NULL;
        input += size;
    }
    return input;
}

static double *append(double *output, const double *values, int count)
{
    for (int i = 0; i < count; i++)
        *output++ = values[i];
    return output;
}

/* The first step creates the solver, outside its time and its count of allocations. */
static void run_round(const double *input, const double *end, qpnorm_data data, double *output)
{
    qpnorm_solver *solver = NULL;
    while (input < end) {
        input = read_step(input, &data);
        int is_first = !solver;
        if (is_first)
            solver = qpnorm_create(&data);
        require(solver != NULL, qpnorm_error(NULL));

        long before = allocations;
        struct timespec start;
        clock_gettime(CLOCK_MONOTONIC, &start);
        int status = is_first || qpnorm_update(solver, &data) == 0 ? qpnorm_solve(solver) : QPNORM_BAD_DATA;
        double seconds = 1e-9 * nanoseconds_since(start);

        double head[] = {status, seconds, (double)(allocations - before), qpnorm_fun(solver), qpnorm_mu(solver)};
        output = append(output, head, 5);
        output = append(output, qpnorm_x(solver), data.n);
        output = append(output, qpnorm_lam_box(solver), data.n);
        output = append(output, qpnorm_lam_ineq(solver), data.m);
        output = append(output, qpnorm_lam_eq(solver), data.m_eq);
    }
    qpnorm_free(solver);
}

int main(int argc, char **argv)
{
    require(argc == 4, "usage: replay INPUT OUTPUT ROUNDS");
    FILE *source = fopen(argv[1], "rb"), *target = fopen(argv[2], "wb");
    double sizes[6];
    require(source && target && fread(sizes, sizeof sizes, 1, source) == 1, "cannot open the files");
    qpnorm_data data = qpnorm_defaults((int)sizes[0], (int)sizes[1], (int)sizes[2]);
    data.norm_rows = (int)sizes[3];
    size_t written = (size_t)sizes[4] * (size_t)(5 + 2 * data.n + data.m + data.m_eq), read = (size_t)sizes[5];
    double *input = malloc(read * sizeof *input), *output = malloc(written * sizeof *output);
    require(input && output && fread(input, sizeof *input, read, source) == read, "cannot read the steps");
    for (int rounds = atoi(argv[3]); rounds > 0; rounds--) {
        run_round(input, input + read, data, output);
        require(fwrite(output, sizeof *output, written, target) == written, "cannot write the answers");
    }
    free(input);
    free(output);
    return fclose(source) || fclose(target);
}
