/* The baselines: log likelihoods as plain scalar loops, one parameter vector at a time. */
#include <math.h>
#include <stdlib.h>

#define N 3 /* The series of the DCC model. */

/* The lower Cholesky factor of a, in place. */
static void cholesky(double a[N][N]) {
    for (int j = 0; j < N; j++)
        for (int i = j; i < N; i++) {
            double rest = a[i][j];
            for (int k = 0; k < j; k++) rest -= a[i][k] * a[j][k];
            a[i][j] = i == j ? sqrt(rest) : rest / a[j][j];
        }
}

static void forward_solve(double lower[N][N], const double *x, double *z) {
    for (int i = 0; i < N; i++) {
        double rest = x[i];
        for (int k = 0; k < i; k++) rest -= lower[i][k] * z[k];
        z[i] = rest / lower[i][i];
    }
}

static double log_t_constant(int n, double nu) {
    return lgamma((nu + n) / 2) - lgamma(nu / 2) - n / 2.0 * log((nu - 2) * M_PI);
}

/* VAR(1)-ECCC-GARCH(1,1), written for two series, with Student-t errors and the zero-shock start. */
static double eccc_one(int n, int nobs, const double *y, const double *theta, double *e) {
    const double *constant = theta, *ar = constant + 2, *omega = ar + 4, *A = omega + 2, *B = A + 4;
    const double rho = B[4], nu = B[5], rest = 1 - rho * rho, scale = 1 / (rest * (nu - 2));
    double sum0 = 0, sum1 = 0, h0 = 0, h1 = 0, s0 = 0, s1 = 0;
    int count = nobs - 1;

    for (int t = 0; t < count; t++, y += 2) {
        double e0 = e[2 * t] = y[2] - constant[0] - ar[0] * y[0] - ar[2] * y[1];
        double e1 = e[2 * t + 1] = y[3] - constant[1] - ar[1] * y[0] - ar[3] * y[1];
        sum0 += e0, sum1 += e1, h0 += e0 * e0, h1 += e1 * e1;
    }
    h0 = (h0 - sum0 * sum0 / count) / (count - 1), h1 = (h1 - sum1 * sum1 / count) / (count - 1);
    double total = count * (log_t_constant(2, nu) - log(rest) / 2);

    for (int t = 0; t < count; t++) {
        double next0 = omega[0] + A[0] * s0 + A[2] * s1 + B[0] * h0 + B[2] * h1;
        h1 = omega[1] + A[1] * s0 + A[3] * s1 + B[1] * h0 + B[3] * h1, h0 = next0;
        s0 = e[2 * t] * e[2 * t], s1 = e[2 * t + 1] * e[2 * t + 1];
        double determinant = h0 * h1;
        double distance = s0 * h1 + s1 * h0 - 2 * rho * e[2 * t] * e[2 * t + 1] * sqrt(determinant);
        total -= log(determinant) / 2 + (nu + 2) / 2 * log(1 + scale * distance / determinant);
    }
    return total;
}

/* DCC-GARCH(1,1), written for three series, with skew-t errors, a sample target and the
   unconditional start. */
static double dcc_one(int n, int nobs, const double *y, const double *theta, double *u) {
    const double *omega = theta, *A = omega + N, *B = A + N, *skew = B + N + 2;
    double a = B[N], b = B[N + 1], nu = skew[N];
    double h[N], shift[N], scale[N], mean[N] = {0};
    double target[N][N] = {{0}}, Q[N][N];
    double mean_abs = sqrt((nu - 2) / M_PI) * exp(lgamma((nu - 1) / 2) - lgamma(nu / 2));
    double total = (nobs - 1) * log_t_constant(N, nu);

    for (int i = 0; i < N; i++) {
        h[i] = omega[i] / (1 - A[i] - B[i]);
        shift[i] = mean_abs * (skew[i] - 1 / skew[i]);
        scale[i] = sqrt(skew[i] * skew[i] + 1 / (skew[i] * skew[i]) - 1 - shift[i] * shift[i]);
        total += (nobs - 1) * log(2 * scale[i] / (skew[i] + 1 / skew[i]));
    }
    for (int t = 0; t < nobs; t++) {
        double determinant = 1;
        for (int i = 0; i < N; i++) {
            u[t * N + i] = y[t * N + i] / sqrt(h[i]);
            mean[i] += u[t * N + i] / nobs;
            for (int j = 0; j <= i; j++) target[i][j] += u[t * N + i] * u[t * N + j];
            determinant *= h[i];
            h[i] = omega[i] + A[i] * y[t * N + i] * y[t * N + i] + B[i] * h[i];
        }
        if (t > 0) total -= log(determinant) / 2;
    }
    for (int i = 0; i < N; i++)
        for (int j = 0; j <= i; j++) Q[i][j] = target[i][j] = target[i][j] / nobs - mean[i] * mean[j];

    for (int t = 1; t < nobs; t++) {
        double R[N][N], sd[N], z[N], determinant = 1, distance = 0;
        const double *last = u + (t - 1) * N;
        for (int i = 0; i < N; i++) {
            for (int j = 0; j <= i; j++)
                Q[i][j] = (1 - a - b) * target[i][j] + a * last[i] * last[j] + b * Q[i][j];
            sd[i] = sqrt(Q[i][i]);
            for (int j = 0; j <= i; j++) R[i][j] = Q[i][j] / (sd[i] * sd[j]);
        }
        cholesky(R);
        forward_solve(R, u + t * N, z);
        for (int i = 0; i < N; i++) {
            double x = z[i] * scale[i] + shift[i];
            x = x < 0 ? x * skew[i] : x / skew[i];
            distance += x * x;
            determinant *= R[i][i];
        }
        total -= log(determinant) + (nu + N) / 2 * log(1 + distance / (nu - 2));
    }
    return total;
}

/* Full BEKK of two series, written for two, with constant means and Student-t errors. */
static double bekk_one(int n, int nobs, const double *y, const double *theta, double *unused) {
    const double *mean = theta, *C = mean + 2, *A = C + 3, *B = A + 4, nu = B[4];
    const double c00 = C[0] * C[0], c10 = C[0] * C[1], c11 = C[1] * C[1] + C[2] * C[2];
    double h00 = 0, h10 = 0, h11 = 0, total = nobs * log_t_constant(n, nu);

    for (int t = 0; t < nobs; t++) {
        double e0 = y[2 * t] - mean[0], e1 = y[2 * t + 1] - mean[1];
        h00 += e0 * e0, h10 += e0 * e1, h11 += e1 * e1;
    }
    h00 /= nobs, h10 /= nobs, h11 /= nobs;
    for (int t = 0; t < nobs; t++) {
        double e0 = y[2 * t] - mean[0], e1 = y[2 * t + 1] - mean[1];
        double determinant = h00 * h11 - h10 * h10;
        double distance = h11 * e0 * e0 - 2 * h10 * e0 * e1 + h00 * e1 * e1;
        total -= log(determinant) / 2 + (nu + 2) / 2 * log(1 + distance / (determinant * (nu - 2)));

        double a0 = A[0] * e0 + A[2] * e1, a1 = A[1] * e0 + A[3] * e1;
        double p00 = B[0] * h00 + B[2] * h10, p01 = B[0] * h10 + B[2] * h11;
        double p10 = B[1] * h00 + B[3] * h10, p11 = B[1] * h10 + B[3] * h11;
        h00 = c00 + a0 * a0 + p00 * B[0] + p01 * B[2];
        h10 = c10 + a0 * a1 + p10 * B[0] + p11 * B[2];
        h11 = c11 + a1 * a1 + p10 * B[1] + p11 * B[3];
    }
    return total;
}

typedef double Likelihood(int, int, const double *, const double *, double *);

static void each(Likelihood *one, int n, int nobs, const double *y, int count, int size,
                 const double *thetas, double *out) {
    double *work = malloc(sizeof(double) * nobs * n);
    for (int k = 0; k < count; k++) out[k] = one(n, nobs, y, thetas + k * size, work);
    free(work);
}

void eccc(int n, int nobs, const double *y, int count, int size, const double *thetas, double *out) {
    each(eccc_one, n, nobs, y, count, size, thetas, out);
}

void dcc(int n, int nobs, const double *y, int count, int size, const double *thetas, double *out) {
    each(dcc_one, n, nobs, y, count, size, thetas, out);
}

void bekk(int n, int nobs, const double *y, int count, int size, const double *thetas, double *out) {
    each(bekk_one, n, nobs, y, count, size, thetas, out);
}
