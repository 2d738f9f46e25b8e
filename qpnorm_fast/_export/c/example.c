/* Trust-region steps on a nonconvex model with one inequality, in a ball that shrinks.
 *
 *     cc example.c $(pkg-config --cflags --libs qpnorm) -static && ./a.out
 */
#include <stdio.h>

#include <qpnorm.h>

int main(void)
{
    const double P[2 * 2] = {1, 2, 2, -3}, A[1 * 2] = {0, 1}, b[1] = {0.5};
    double q[2] = {1, -1};

    qpnorm_data data = qpnorm_defaults(2, 1, 0);
    data.P = P;
    data.q = q;
    data.A = A;
    data.b = b;
    data.r_max = 1;
    qpnorm_solver *solver = qpnorm_create(&data);
    if (!solver) {
        fprintf(stderr, "%s\n", qpnorm_error(NULL));
        return 1;
    }

    int status = QPNORM_OPTIMAL;
    for (int step = 0; step < 4 && status == QPNORM_OPTIMAL; step++) {
        qpnorm_data change = qpnorm_unchanged(solver);
        q[0] = 1 + 0.1 * step;
        change.q = q;
        change.r_max = 1 - 0.2 * step;
        status = qpnorm_update(solver, &change) == 0 ? qpnorm_solve(solver) : QPNORM_BAD_DATA;

        const double *x = qpnorm_x(solver);
        printf("radius %.1f: %s, x = (%.6f, %.6f), objective %.6f\n", change.r_max, qpnorm_status_name(status), x[0],
               x[1], qpnorm_fun(solver));
    }
    if (status == QPNORM_BAD_DATA)
        fprintf(stderr, "%s\n", qpnorm_error(solver));
    qpnorm_free(solver);
    return status == QPNORM_OPTIMAL ? 0 : 1;
}
