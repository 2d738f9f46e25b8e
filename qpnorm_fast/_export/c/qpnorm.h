/* qpnorm: a solver for dense quadratic programs with a norm constraint. P may be indefinite.
 *
 *     minimize    x'Px/2 + q'x
 *     subject to  b_lower <= Ax <= b,   A_eq x = b_eq,   lb <= x <= ub,
 *                 r_min <= ||norm_map (x - center) - norm_offset|| <= r_max
 *
 * Only qpnorm_create allocates memory. No function prints or exits, or keeps a pointer that it is given.
 * Solvers share nothing, so each thread may have its own. One solver must not be used by two threads at once.
 *
 * Link with -lqpnorm -lm. Later releases may add fields to qpnorm_data, so always begin with qpnorm_defaults,
 * and compile against the header that was exported with the library.
 */
#ifndef QPNORM_H
#define QPNORM_H

#include <math.h> /* for INFINITY, which stands for "no limit", as does any value of 1e20 or more */

#ifdef __cplusplus
extern "C" {
#endif

/* What qpnorm_solve returns. */
enum {
    QPNORM_OPTIMAL = 0,           /* x passed the check of the KKT conditions; with a nonconvex problem it is local */
    QPNORM_DEGENERATE = 1,        /* there is no feasible descent from x, but no multipliers exist */
    QPNORM_INFEASIBLE = 2,        /* the nonzero multipliers mark the constraints that conflict */
    QPNORM_NO_FEASIBLE_POINT = 3, /* no point that meets r_min was found, but one may exist */
    QPNORM_UNBOUNDED = 4,         /* the objective falls without end, along a ray from x */
    QPNORM_ITERATION_LIMIT = 5,   /* x is the best feasible point so far, if any; the next solve carries on */
    QPNORM_TIME_LIMIT = 6,        /* likewise */
    QPNORM_STOPPED = 7,           /* never returned, as it takes a callback in Python */
    QPNORM_NUMERICAL_ERROR = 8,   /* rounding errors prevented a checked answer; x is the best feasible point, if any */
    QPNORM_BAD_DATA = -1          /* any function that returns an int has refused its arguments; see qpnorm_error */
};

/* A problem, with the names that it has in Python. Matrices are stored row by row. What is NULL is absent.
 * The sizes say how much is read, so with m or m_eq at 0 there are no such rows, whatever their pointers hold. */
typedef struct qpnorm_data {
    int n;         /* variables, at least 1 */
    int m;         /* rows of A */
    int m_eq;      /* rows of A_eq */
    int norm_rows; /* rows of norm_map, or 0 without one */

    const double *P; /* n by n, symmetric, with both triangles; required */
    const double *q; /* n; required */

    const double *A;              /* m by n; it needs b, b_lower or both */
    const double *b;              /* m upper limits */
    const double *b_lower;        /* m lower limits */
    const double *soft;           /* m prices: to miss a row's limit by v costs soft v + soft_quadratic v^2 / 2 */
    const double *soft_quadratic; /* m; if only one of the two is given the other is 0, and INFINITY keeps a row hard */

    const double *A_eq; /* m_eq by n */
    const double *b_eq; /* m_eq */
    const double *lb;   /* n */
    const double *ub;   /* n */

    double r_min;              /* 0 by default; equal to r_max for a sphere */
    double r_max;              /* INFINITY by default */
    const double *norm_map;    /* norm_rows by n; the identity by default */
    const double *norm_offset; /* norm_rows; without a norm_map it has n entries, and excludes a center */
    const double *center;      /* n */

    double tol;        /* the largest KKT error of an optimal answer, 1e-9 by default; only qpnorm_create reads it */
    int max_iter;      /* steps for each solve; the default, -1, allows 100 for each variable and multiplier */
    double time_limit; /* seconds for each solve, which a factorization may overrun; INFINITY by default */
} qpnorm_data;

typedef struct qpnorm_solver qpnorm_solver;

/* Returns a problem of these sizes, with every pointer NULL and every other number at its default. */
qpnorm_data qpnorm_defaults(int n, int m, int m_eq);

/* Returns a solver with a copy of the data, and with all the memory that it will ever need.
 * Returns NULL if the data is bad or the memory is too little; qpnorm_error(NULL) then says which. */
qpnorm_solver *qpnorm_create(const qpnorm_data *data);

/* Frees a solver, and with it the arrays that it has returned. NULL is allowed. */
void qpnorm_free(qpnorm_solver *solver);

/* Returns the solver's sizes and numbers as they now are, with every pointer NULL: an update that changes nothing. */
qpnorm_data qpnorm_unchanged(const qpnorm_solver *solver);

/* Copies each array that is not NULL, and takes r_min, r_max, max_iter and time_limit, whatever they are.
 * So to change only some parts, begin with qpnorm_unchanged. That is also faster, as a matrix that is given is
 * factored anew. The sizes cannot change. b_lower, the prices, norm_map, norm_offset and center can be given only
 * to a solver that was created with them.
 * Returns 0, or else QPNORM_BAD_DATA, and then the solver is as it was. */
int qpnorm_update(qpnorm_solver *solver, const qpnorm_data *data);

/* Solves, and returns a status. Each solve starts from where the last one ended, even after an update. */
int qpnorm_solve(qpnorm_solver *solver);

/* Makes the next solve start afresh from x0, which has n entries, or as a new solver would if x0 is NULL.
 * From a feasible x0 the objective never rises. NULL is worth a try after QPNORM_NUMERICAL_ERROR.
 * Returns 0, or else QPNORM_BAD_DATA, and then nothing has changed. */
int qpnorm_restart(qpnorm_solver *solver, const double *x0);

/* Makes the next solve start from an estimate of the answer, such as another solver's, or the last one shifted in
 * time. The nonzero multipliers mark the constraints that are likely to bind, and any of their arrays may be NULL.
 * Returns 0, or else QPNORM_BAD_DATA, and then nothing has changed. */
int qpnorm_warm_start(qpnorm_solver *solver, const double *x, const double *lam_ineq, const double *lam_eq,
                      const double *lam_box, double mu);

/* The results of the last solve. Each array stays at one address, and only qpnorm_solve writes to it. For a NULL
 * solver, these functions return NULL, NaN or 0. With L for norm_map, an optimal answer satisfies
 *
 *     Px + q + A' lam_ineq + A_eq' lam_eq + lam_box + mu L'(L(x - center) - norm_offset) = 0,
 *
 * and a multiplier is positive at an upper limit and negative at a lower one. */

/* Returns the n entries of x, which are NaN if there is no feasible point to give. */
const double *qpnorm_x(const qpnorm_solver *solver);

/* Returns the objective at x, with the prices of the soft rows, or NaN. */
double qpnorm_fun(const qpnorm_solver *solver);

/* Returns the m multipliers of the rows of A. */
const double *qpnorm_lam_ineq(const qpnorm_solver *solver);

/* Returns the m_eq multipliers of the equalities. */
const double *qpnorm_lam_eq(const qpnorm_solver *solver);

/* Returns the n multipliers of the bounds. */
const double *qpnorm_lam_box(const qpnorm_solver *solver);

/* Returns the multiplier of the norm constraint. */
double qpnorm_mu(const qpnorm_solver *solver);

/* Returns how far each of the m rows misses its limits at x, or NULL if the solver has no prices. */
const double *qpnorm_violation(const qpnorm_solver *solver);

/* Returns the largest relative violation of a KKT condition. */
double qpnorm_kkt_error(const qpnorm_solver *solver);

/* Returns the number of steps taken. */
int qpnorm_nit(const qpnorm_solver *solver);

/* Returns why the solver last refused a call, or "" if it never has. For NULL, returns why qpnorm_create last failed
 * in this thread. The text is a constant, which outlives the solver. */
const char *qpnorm_error(const qpnorm_solver *solver);

/* Returns the name that a status has in Python, such as "optimal", or "bad_data", or else "unknown". */
const char *qpnorm_status_name(int status);

/* Returns the version of qpnorm_fast that exported this library. */
const char *qpnorm_version(void);

#ifdef __cplusplus
}
#endif

#endif
