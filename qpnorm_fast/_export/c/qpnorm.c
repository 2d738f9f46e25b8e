/* The functions of qpnorm.h. They check sizes and pointers; the kernels check the values, and do all the arithmetic. */
#include <stddef.h>
#include <stdlib.h>

#include "exported.h"
#include "kernels.h"
#include "qpnorm.h"

#define REQUIRE(condition, message) \
    do {                            \
        if (!(condition))           \
            return message;         \
    } while (0)

struct qpnorm_solver {
    const kernels *code;
    workspace *ws;
    double *report;      /* a copy of the last answer, laid out as in kernels/model/answer.py */
    qpnorm_data numbers; /* with no pointers */
    int has_floors, is_priced, has_offset, has_center;
    const char *error;
    pool memory;
};

static const char no_memory[] = "there is too little memory for a problem of this size";
static __thread const char *creation_error = "";

qpnorm_data qpnorm_defaults(int n, int m, int m_eq)
{
    qpnorm_data data = {.n = n, .m = m, .m_eq = m_eq};
    data.r_max = data.time_limit = INFINITY;
    data.tol = 1e-9;
    data.max_iter = -1;
    return data;
}

/* This and the next four return what is wrong, or NULL. */
static const char *check_limits(const qpnorm_data *data)
{
    REQUIRE(data->max_iter >= -1, "max_iter is negative, and not -1 for the default");
    REQUIRE(data->time_limit >= 0, "time_limit is negative or NaN");
    return NULL;
}

static const char *check_problem(const qpnorm_data *data)
{
    REQUIRE(data, "data is NULL");
    REQUIRE(data->n > 0, "n must be at least 1");
    REQUIRE(data->m >= 0, "m is negative");
    REQUIRE(data->m_eq >= 0, "m_eq is negative");
    REQUIRE(data->norm_rows >= 0, "norm_rows is negative");
    REQUIRE(data->P, "P is NULL; for a linear program, give zeros");
    REQUIRE(data->q, "q is NULL");
    REQUIRE(!data->m || data->A, "A is NULL, but m is not 0");
    REQUIRE(!data->m || data->b || data->b_lower, "b and b_lower are both NULL, but m is not 0");
    REQUIRE(!data->m_eq || data->A_eq, "A_eq is NULL, but m_eq is not 0");
    REQUIRE(!data->m_eq || data->b_eq, "b_eq is NULL, but m_eq is not 0");
    REQUIRE(!data->norm_rows || data->norm_map, "norm_map is NULL, but norm_rows is not 0");
    REQUIRE(data->norm_rows || !data->norm_map, "norm_map is given, but norm_rows is 0");
    REQUIRE(data->norm_map || !data->norm_offset || !data->center, /* the kernels would keep only their sum */
            "without a norm_map, give center or norm_offset, but not both");
    REQUIRE(data->tol > 0 && data->tol < INFINITY, "tol must be positive and finite");
    return check_limits(data);
}

static const char *check_changes(const qpnorm_solver *solver, const qpnorm_data *data)
{
    const qpnorm_data *old = &solver->numbers;
    REQUIRE(data, "data is NULL");
    REQUIRE(data->n == old->n && data->m == old->m && data->m_eq == old->m_eq, "n, m and m_eq cannot change");
    REQUIRE(!data->norm_map || old->norm_rows, "norm_map can be updated only if the solver was created with it");
    int omits_map = !data->norm_map && !data->norm_rows; /* as data from qpnorm_defaults does */
    REQUIRE(omits_map || data->norm_rows == old->norm_rows, "norm_rows cannot change");
    REQUIRE(!data->m || !data->b_lower || solver->has_floors,
            "b_lower can be updated only if the solver was created with it");
    REQUIRE(!data->m || !(data->soft || data->soft_quadratic) || solver->is_priced,
            "soft and soft_quadratic can be updated only if the solver was created with one of them");
    REQUIRE(!data->norm_offset || solver->has_offset,
            "norm_offset can be updated only if the solver was created with it");
    REQUIRE(!data->center || solver->has_center, "center can be updated only if the solver was created with it");
    return check_limits(data);
}

static const char *take_data(qpnorm_solver *solver, const qpnorm_data *data)
{
    qpnorm_data *old = &solver->numbers;
    int64_t nothing;
    failure fault;
    if (solver->code->update(&nothing, &fault, solver->ws, data->P, data->q, data->A, data->b, data->A_eq, data->b_eq,
                             data->lb, data->ub, data->b_lower, data->soft, data->soft_quadratic, data->norm_map,
                             data->norm_offset, data->center, data->r_min, data->r_max))
        return *fault;
    old->r_min = data->r_min;
    old->r_max = data->r_max;
    old->max_iter = data->max_iter;
    old->time_limit = data->time_limit;
    return NULL;
}

static const char *set_up(qpnorm_solver *solver, const qpnorm_data *data)
{
    int64_t n = data->n, m = data->m, m_eq = data->m_eq, nothing;
    failure fault;
    solver->numbers = qpnorm_defaults(data->n, data->m, data->m_eq);
    solver->numbers.norm_rows = data->norm_rows;
    solver->numbers.tol = data->tol;
    solver->has_floors = data->b_lower != NULL;
    solver->is_priced = m && (data->soft || data->soft_quadratic);
    solver->has_offset = data->norm_offset != NULL;
    solver->has_center = data->center != NULL;
    solver->error = "";

    const kernels *code = solver->code = qpnorm_fast_choose_kernels(solver->is_priced);
    if (code->open(&solver->ws, &fault, n, m, m_eq, data->norm_rows, solver->has_floors, data->tol))
        return *fault;
    block *report = qpnorm_fast_allocate(sizeof(double) * (uint64_t)(HEAD + 2 * n + m + m_eq + solver->is_priced * m));
    REQUIRE(report, no_memory);
    solver->report = report->data;
    const char *error = take_data(solver, data);
    if (error)
        return error;
    if (code->ask_to_prepare(&nothing, &fault, solver->ws)
        || code->run(&nothing, &fault, solver->ws, 0, INFINITY, solver->report))
        return *fault;
    return NULL;
}

static qpnorm_solver *abandon(qpnorm_solver *solver, const char *error)
{
    qpnorm_free(solver);
    creation_error = error;
    return NULL;
}

qpnorm_solver *qpnorm_create(const qpnorm_data *data)
{
    const char *error = check_problem(data);
    if (error)
        return abandon(NULL, error);
    qpnorm_solver *solver = calloc(1, sizeof *solver);
    if (!solver)
        return abandon(NULL, no_memory);
    qpnorm_fast_use_pool(&solver->memory);
    error = set_up(solver, data);
    qpnorm_fast_use_pool(NULL);
    return error ? abandon(solver, solver->memory.has_run_out ? no_memory : error) : solver;
}

void qpnorm_free(qpnorm_solver *solver)
{
    if (solver)
        qpnorm_fast_free_pool(&solver->memory);
    free(solver);
}

static int refuse(qpnorm_solver *solver, const char *error)
{
    solver->error = error;
    return QPNORM_BAD_DATA;
}

qpnorm_data qpnorm_unchanged(const qpnorm_solver *solver)
{
    return solver ? solver->numbers : qpnorm_defaults(0, 0, 0);
}

int qpnorm_update(qpnorm_solver *solver, const qpnorm_data *data)
{
    if (!solver)
        return QPNORM_BAD_DATA;
    const char *error = check_changes(solver, data);
    if (!error)
        error = take_data(solver, data);
    return error ? refuse(solver, error) : 0;
}

int qpnorm_solve(qpnorm_solver *solver)
{
    int64_t status;
    failure fault;
    if (!solver)
        return QPNORM_BAD_DATA;
    const qpnorm_data *limits = &solver->numbers;
    if (solver->code->run(&status, &fault, solver->ws, limits->max_iter, limits->time_limit, solver->report))
        return refuse(solver, *fault);
    return (int)status;
}

int qpnorm_restart(qpnorm_solver *solver, const double *x0)
{
    int64_t nothing;
    failure fault;
    if (!solver)
        return QPNORM_BAD_DATA;
    return solver->code->restart(&nothing, &fault, solver->ws, x0) ? refuse(solver, *fault) : 0;
}

int qpnorm_warm_start(qpnorm_solver *solver, const double *x, const double *lam_ineq, const double *lam_eq,
                      const double *lam_box, double mu)
{
    int64_t nothing;
    failure fault;
    if (!solver)
        return QPNORM_BAD_DATA;
    if (!x)
        return refuse(solver, "the x of a warm start is NULL");
    if (solver->code->warm_start(&nothing, &fault, solver->ws, x, lam_ineq, lam_eq, lam_box, mu))
        return refuse(solver, *fault);
    return 0;
}

const double *qpnorm_x(const qpnorm_solver *solver)
{
    return solver ? solver->report + HEAD : NULL;
}

const double *qpnorm_lam_box(const qpnorm_solver *solver)
{
    return solver ? qpnorm_x(solver) + solver->numbers.n : NULL;
}

const double *qpnorm_lam_ineq(const qpnorm_solver *solver)
{
    return solver ? qpnorm_lam_box(solver) + solver->numbers.n : NULL;
}

const double *qpnorm_lam_eq(const qpnorm_solver *solver)
{
    return solver ? qpnorm_lam_ineq(solver) + solver->numbers.m : NULL;
}

const double *qpnorm_violation(const qpnorm_solver *solver)
{
    return solver && solver->is_priced ? qpnorm_lam_eq(solver) + solver->numbers.m_eq : NULL;
}

double qpnorm_fun(const qpnorm_solver *solver)
{
    return solver ? solver->report[FUN] : NAN;
}

double qpnorm_mu(const qpnorm_solver *solver)
{
    return solver ? solver->report[MU] : NAN;
}

double qpnorm_kkt_error(const qpnorm_solver *solver)
{
    return solver ? solver->report[KKT_ERROR] : NAN;
}

int qpnorm_nit(const qpnorm_solver *solver)
{
    return solver ? (int)solver->report[NIT] : 0;
}

const char *qpnorm_error(const qpnorm_solver *solver)
{
    return solver ? solver->error : creation_error;
}

const char *qpnorm_status_name(int status)
{
    static const char *const names[] = {STATUS_NAMES};
    if (status == QPNORM_BAD_DATA)
        return "bad_data";
    return status >= 0 && status < (int)(sizeof names / sizeof *names) ? names[status] : "unknown";
}

const char *qpnorm_version(void)
{
    return VERSION;
}
