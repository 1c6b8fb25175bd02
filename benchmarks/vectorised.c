/* The limit: the bivariate ECCC likelihood written for this one model, with parameter vectors in
   a SIMD batch, one square root a step, and two logarithms for every 16 steps. */
#include <math.h>

#define BATCH 32
#define BLOCK 16
#define EACH_VECTOR for (int k = 0; k < BATCH; k++)
#define SHOCKS                                                                 \
    double e1 = y[2 * t] - p[0][k] - p[2][k] * y[2 * t - 2] - p[4][k] * y[2 * t - 1], \
           e2 = y[2 * t + 1] - p[1][k] - p[3][k] * y[2 * t - 2] - p[5][k] * y[2 * t - 1]

static void batch(int nobs, const double *restrict y, const double *thetas, double *restrict out) {
    double p[18][BATCH], h1[BATCH], h2[BATCH], scale[BATCH], moments[4][BATCH] = {{0}};
    int count = nobs - 1;
    for (int j = 0; j < 18; j++) EACH_VECTOR p[j][k] = thetas[k * 18 + j];

    for (int t = 1; t < nobs; t++) EACH_VECTOR {
        SHOCKS;
        moments[0][k] += e1, moments[1][k] += e1 * e1, moments[2][k] += e2, moments[3][k] += e2 * e2;
    }
    EACH_VECTOR {
        double v1 = (moments[1][k] - moments[0][k] * moments[0][k] / count) / (count - 1),
               v2 = (moments[3][k] - moments[2][k] * moments[2][k] / count) / (count - 1),
               nu = p[17][k], rest = 1 - p[16][k] * p[16][k];
        h1[k] = p[6][k] + p[12][k] * v1 + p[14][k] * v2;
        h2[k] = p[7][k] + p[13][k] * v1 + p[15][k] * v2;
        scale[k] = 1 / (rest * (nu - 2));
        out[k] = count * (log(nu / 2 / ((nu - 2) * M_PI)) - log(rest) / 2);
    }
    for (int first = 1; first < nobs; first += BLOCK) {
        double determinants[BATCH], kernels[BATCH];
        EACH_VECTOR determinants[k] = kernels[k] = 1;
        for (int t = first; t < first + BLOCK && t < nobs; t++) EACH_VECTOR {
            SHOCKS;
            double a = h1[k], b = h2[k], s1 = e1 * e1, s2 = e2 * e2;
            determinants[k] *= a * b;
            kernels[k] *= a * b + scale[k] * (s1 * b + s2 * a - 2 * p[16][k] * e1 * e2 * sqrt(a * b));
            h1[k] = p[6][k] + p[8][k] * s1 + p[10][k] * s2 + p[12][k] * a + p[14][k] * b;
            h2[k] = p[7][k] + p[9][k] * s1 + p[11][k] * s2 + p[13][k] * a + p[15][k] * b;
        }
        EACH_VECTOR out[k] += (p[17][k] + 1) / 2 * log(determinants[k]) - (p[17][k] + 2) / 2 * log(kernels[k]);
    }
}

/* `count` must be a multiple of BATCH. */
void eccc(int n, int nobs, const double *y, int count, int size, const double *thetas, double *out) {
    for (int k = 0; k < count; k += BATCH) batch(nobs, y, thetas + k * size, out + k);
}
