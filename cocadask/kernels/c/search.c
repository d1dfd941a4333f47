/* The inner loops of the search for components. */
#include "kernels.h"

static inline ptrdiff_t count_above(const int32_t *line, ptrdiff_t length, int32_t level)
{
    int32_t count = 0;
    for (ptrdiff_t i = 0; i < length; i++)
        count += line[i] > level;
    return count;
}

/* Bisect for a level that parts the largest from the rest. Counting takes many values at once,
 * which makes this faster than quickselect. */
VECTORISED static int32_t parting_level(const int32_t *line, ptrdiff_t length, ptrdiff_t wanted)
{
    int32_t low = 0, high = 0;
    for (ptrdiff_t i = 0; i < length; i++)
        high = line[i] > high ? line[i] : high;
    while (low < high) {
        int32_t level = low + (high - low) / 2;
        ptrdiff_t count = count_above(line, length, level);
        if (count == wanted)
            return level;
        if (count < wanted)
            high = level;
        else
            low = level + 1;
    }
    return high;
}

void select_largest(const Matrix *values, const Matrix *out)
{
    ptrdiff_t length = values->columns, wanted = out->columns;
    for (ptrdiff_t row = 0; row < values->rows; row++) {
        const int32_t *line = row_of(values, row);
        int32_t *top = row_of(out, row), level = parting_level(line, length, wanted);
        ptrdiff_t count = 0;
        for (ptrdiff_t i = 0; i < length && count < wanted; i++) {
            top[count] = line[i];
            count += line[i] > level;
        }
        while (count < wanted) /* Those that tie at the level. */
            top[count++] = level;
    }
}

/* No product is fused with its sum: the build turns that off, since NumPy rounds both. */
VECTORISED void add_rows(const Matrix *values, const int32_t *rows, const double *weights,
                         ptrdiff_t count, const Matrix *out)
{
    double *restrict sums = row_of(out, 0);
    ptrdiff_t length = out->columns, k = 0;
    for (; k + 4 <= count; k += 4) { /* Memory serves four streams as fast as one. */
        const double *a = row_of(values, rows[k]), *b = row_of(values, rows[k + 1]);
        const double *c = row_of(values, rows[k + 2]), *d = row_of(values, rows[k + 3]);
        const double *w = weights + k;
        for (ptrdiff_t i = 0; i < length; i++)
            sums[i] = sums[i] + w[0] * a[i] + w[1] * b[i] + w[2] * c[i] + w[3] * d[i];
    }
    for (; k < count; k++) {
        const double *a = row_of(values, rows[k]);
        for (ptrdiff_t i = 0; i < length; i++)
            sums[i] += weights[k] * a[i];
    }
}
