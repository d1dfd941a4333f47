/* The exact product of 16-bit codes, blocked for the cache as in BLIS (Van Zee and van de Geijn).
 *
 * A stretch of samples of both matrices is packed as a microkernel reads it: a in lines, and b in
 * panels. A block of b's panels stays in the second-level cache while a's lines pass it.
 */
#include "kernels.h"

#include <stdlib.h>
#include <string.h>

enum {
    BLOCK = 192,  /* Features of b in a block: a multiple of every microkernel's columns. */
    GROUP = 16,   /* Features of b that are packed together: a divisor of all those columns. */
};

typedef struct {
    ptrdiff_t first, count, steps;
} Stretch; /* Of samples. */

static ptrdiff_t rounded_up(ptrdiff_t count, ptrdiff_t unit)
{
    return (count + unit - 1) / unit * unit;
}

/* Copy a stretch of one feature to whole steps, and return its largest magnitude or `largest`.
 * Missing codes become 0, and so does a feature beyond the last. */
static inline int16_t copy_line(const Matrix *codes, ptrdiff_t feature, Stretch stretch,
                                int16_t *line, int16_t largest)
{
    ptrdiff_t known = feature < codes->rows ? stretch.count : 0;
    const int16_t *source = known ? (const int16_t *)row_of(codes, feature) + stretch.first : NULL;
    if (feature + 1 < codes->rows)
        prefetch((const int16_t *)row_of(codes, feature + 1) + stretch.first, 2 * known);
    for (ptrdiff_t i = 0; i < known; i++) {
        int16_t code = source[i] == INT16_MIN ? 0 : source[i];
        int16_t magnitude = (int16_t)(code < 0 ? -code : code);
        largest = magnitude > largest ? magnitude : largest;
        line[i] = code;
    }
    memset(line + known, 0, (size_t)(2 * stretch.steps - known) * sizeof(int16_t));
    return largest;
}

VECTORISED static int pack_lines(const Matrix *codes, Stretch stretch, int height, int16_t *lines)
{
    int16_t largest = 1;
    for (ptrdiff_t feature = 0; feature < rounded_up(codes->rows, height); feature++)
        largest = copy_line(codes, feature, stretch, lines + feature * PITCH, largest);
    return largest;
}

VECTORISED static int pack_panels(const Matrix *codes, Stretch stretch, int width, int32_t *panels)
{
    int16_t largest = 1, lines[GROUP][PITCH];
    for (ptrdiff_t first = 0; first < rounded_up(codes->rows, width); first += GROUP) {
        for (int i = 0; i < GROUP; i++)
            largest = copy_line(codes, first + i, stretch, lines[i], largest);
        int32_t *lanes = panels + first / width * width * stretch.steps + first % width;
        for (ptrdiff_t step = 0; step < stretch.steps; step++)
            for (int i = 0; i < GROUP; i++)
                lanes[step * width + i] = pair_at(lines[i] + 2 * step);
    }
    return largest;
}

/* Add one microkernel's sums to out, from its row i and column j. */
VECTORISED static void add_sums(const Microkernel *kernel, const int32_t *low, const int32_t *high,
                                const Matrix *out, ptrdiff_t i, ptrdiff_t j)
{
    ptrdiff_t columns = least(kernel->columns, out->columns - j);
    for (ptrdiff_t row = 0; row < least(kernel->rows, out->rows - i); row++) {
        double *target = (double *)row_of(out, i + row) + j;
        for (ptrdiff_t column = 0; column < columns; column++) {
            ptrdiff_t at = row * kernel->columns + column;
            target[column] += 65536.0 * high[at] + low[at];
        }
    }
}

static void multiply_stretch(const Microkernel *kernel, const int16_t *a, const int32_t *b,
                             ptrdiff_t steps, ptrdiff_t interval, bool is_symmetric,
                             const Matrix *out)
{
    _Alignas(LINE) int32_t low[MOST_SUMS];
    _Alignas(LINE) int32_t high[MOST_SUMS];
    size_t bytes = (size_t)(kernel->rows * kernel->columns) * sizeof(int32_t);
    for (ptrdiff_t block = 0; block < out->columns; block += BLOCK)
        for (ptrdiff_t i = 0; i < out->rows; i += kernel->rows)
            for (ptrdiff_t j = block; j < least(block + BLOCK, out->columns);
                 j += kernel->columns) {
                if (is_symmetric && j + kernel->columns <= i)
                    continue;
                for (ptrdiff_t row = i; row < least(i + kernel->rows, out->rows); row++)
                    prefetch((double *)row_of(out, row) + j,
                             8 * least(kernel->columns, out->columns - j));
                memset(high, 0, bytes);
                kernel->multiply(a + i * PITCH, b + j * steps, steps, interval, low, high);
                add_sums(kernel, low, high, out, i, j);
            }
}

/* Copy the upper triangle to the lower, in strips that stay in the cache. */
static void mirror(const Matrix *out)
{
    for (ptrdiff_t strip = 0; strip < out->rows; strip += LINE)
        for (ptrdiff_t i = strip + 1; i < out->rows; i++)
            for (ptrdiff_t j = strip; j < least(strip + LINE, i); j++)
                ((double *)row_of(out, i))[j] = ((double *)row_of(out, j))[i];
}

bool add_product(const Microkernel *kernel, const Matrix *a, const Matrix *b, const Matrix *out)
{
    bool is_symmetric = a == b;
    ptrdiff_t n_lanes = rounded_up(b->rows, kernel->columns) * least(STEPS, (b->columns + 1) / 2);
    ptrdiff_t n_codes = rounded_up(a->rows, kernel->rows) * PITCH;
    char *memory = malloc((size_t)(4 * n_lanes + 2 * n_codes + LINE));
    if (memory == NULL)
        return false;
    int32_t *panels = (int32_t *)(memory + (LINE - (uintptr_t)memory % LINE) % LINE);
    int16_t *lines = (int16_t *)(panels + n_lanes);

    for (ptrdiff_t first = 0; first < a->columns; first += 2 * STEPS) {
        ptrdiff_t count = least(2 * STEPS, a->columns - first);
        Stretch stretch = {first, count, (count + 1) / 2};
        /* A step adds two products to a lane. One step always fits, as no code is -2^15. */
        int step_limit = 2 * pack_lines(a, stretch, kernel->rows, lines)
                         * pack_panels(b, stretch, kernel->columns, panels);
        multiply_stretch(kernel, lines, panels, stretch.steps,
                         (INT32_MAX - LOW_HALF) / step_limit, is_symmetric, out);
    }
    if (is_symmetric)
        mirror(out);
    free(memory);
    return true;
}

VECTORISED void sum_squares(const Matrix *codes, const Matrix *out)
{
    for (ptrdiff_t row = 0; row < codes->rows; row++) {
        const int16_t *line = row_of(codes, row);
        uint64_t sum = 0;
        for (ptrdiff_t i = 0; i < codes->columns; i++)
            sum += (uint32_t)(line[i] * line[i]);
        *(double *)row_of(out, row) = (double)sum;
    }
}
