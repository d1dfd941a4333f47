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
    SHORTEST = 4, /* Steps in the intervals whose squares are summed, */
    LEVELS = 5,   /* which then double. */
    WORTH_SQUARES = 256, /* Features on the other side. With fewer, packing is most of the work. */
};

typedef struct {
    ptrdiff_t first, count, steps;
} Stretch; /* Of samples. */

/* How large the codes of one microkernel's features get in a stretch. That decides for how many
 * steps their products can be summed in 32 bits. */
typedef struct {
    int largest;            /* Magnitude. */
    bool has_squares;
    double squares[LEVELS]; /* The largest sum of one feature's, in any interval of each length. */
} Extent;

static ptrdiff_t rounded_up(ptrdiff_t count, ptrdiff_t unit)
{
    return (count + unit - 1) / unit * unit;
}

static inline void note_squares(const int16_t *line, ptrdiff_t steps, Extent *extent)
{
    /* In units of 2^8 and rounded up, the squares of the longest interval fit 32 bits. */
    int32_t pairs[STEPS], sums[STEPS / SHORTEST];
    for (ptrdiff_t i = 0; i < steps; i++)
        pairs[i] = ((line[2 * i] * line[2 * i] + line[2 * i + 1] * line[2 * i + 1]) >> 8) + 1;
    ptrdiff_t count = rounded_up(steps, SHORTEST << (LEVELS - 1));
    memset(pairs + steps, 0, (size_t)(count - steps) * sizeof(int32_t));
    count /= SHORTEST;
    for (ptrdiff_t i = 0; i < count; i++)
        sums[i] = pairs[4 * i] + pairs[4 * i + 1] + pairs[4 * i + 2] + pairs[4 * i + 3];
    for (int level = 0; level < LEVELS; level++) {
        int32_t most = 0;
        for (ptrdiff_t i = 0; i < count; i++)
            most = sums[i] > most ? sums[i] : most;
        if (256.0 * most > extent->squares[level])
            extent->squares[level] = 256.0 * most;
        count /= 2;
        for (ptrdiff_t i = 0; i < count; i++)
            sums[i] = sums[2 * i] + sums[2 * i + 1];
    }
}

/* The steps after which sums must be flushed. One always fits, as no code is -2^15. */
static inline ptrdiff_t safe_interval(const Extent *a, const Extent *b)
{
    const double room = INT32_MAX - LOW_HALF;
    ptrdiff_t interval = (INT32_MAX - LOW_HALF) / (2 * a->largest * b->largest);
    if (a->has_squares) /* By the Cauchy-Schwarz inequality. */
        for (int level = LEVELS - 1; level >= 0 && SHORTEST << level > interval; level--)
            if (a->squares[level] * b->squares[level] < room * room)
                return SHORTEST << level;
    return interval;
}

/* Copy a stretch of one feature to whole steps, and widen the extent to it.
 * Missing codes become 0, and so does a feature beyond the last. */
static inline void copy_line(const Matrix *codes, ptrdiff_t feature, Stretch stretch,
                             int16_t *line, Extent *extent)
{
    ptrdiff_t known = feature < codes->rows ? stretch.count : 0;
    const int16_t *source = known ? (const int16_t *)row_of(codes, feature) + stretch.first : NULL;
    if (feature + 1 < codes->rows)
        prefetch((const int16_t *)row_of(codes, feature + 1) + stretch.first, 2 * known);
    int16_t largest = (int16_t)extent->largest;
    for (ptrdiff_t i = 0; i < known; i++) {
        int16_t code = source[i] == INT16_MIN ? 0 : source[i];
        int16_t magnitude = (int16_t)(code < 0 ? -code : code);
        largest = magnitude > largest ? magnitude : largest;
        line[i] = code;
    }
    memset(line + known, 0, (size_t)(2 * stretch.steps - known) * sizeof(int16_t));
    extent->largest = largest;
    if (extent->has_squares)
        note_squares(line, stretch.steps, extent);
}

VECTORISED static void pack_lines(const Matrix *codes, Stretch stretch, int height, int16_t *lines,
                                  Extent *extents)
{
    for (ptrdiff_t feature = 0; feature < rounded_up(codes->rows, height); feature++)
        copy_line(codes, feature, stretch, lines + feature * PITCH, &extents[feature / height]);
}

VECTORISED static void pack_panels(const Matrix *codes, Stretch stretch, int width, int32_t *panels,
                                   Extent *extents)
{
    int16_t lines[GROUP][PITCH];
    for (ptrdiff_t first = 0; first < rounded_up(codes->rows, width); first += GROUP) {
        for (int i = 0; i < GROUP; i++)
            copy_line(codes, first + i, stretch, lines[i], &extents[first / width]);
        int32_t *lanes = panels + first / width * width * stretch.steps + first % width;
        for (ptrdiff_t step = 0; step < stretch.steps; step++)
            for (int i = 0; i < GROUP; i++)
                lanes[step * width + i] = pair_at(lines[i] + 2 * step);
    }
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
                             const Extent *of_a, const Extent *of_b, ptrdiff_t steps,
                             bool is_symmetric, const Matrix *out)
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
                ptrdiff_t interval =
                    safe_interval(&of_a[i / kernel->rows], &of_b[j / kernel->columns]);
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
    ptrdiff_t n_groups = rounded_up(a->rows, kernel->rows) / kernel->rows;
    ptrdiff_t n_extents = n_groups + rounded_up(b->rows, kernel->columns) / kernel->columns;
    Extent *extents = malloc((size_t)n_extents * sizeof(Extent)
                             + (size_t)(4 * n_lanes + 2 * n_codes + LINE));
    if (extents == NULL)
        return false;
    char *memory = (char *)(extents + n_extents);
    int32_t *panels = (int32_t *)(memory + (LINE - (uintptr_t)memory % LINE) % LINE);
    int16_t *lines = (int16_t *)(panels + n_lanes);

    for (ptrdiff_t first = 0; first < a->columns; first += 2 * STEPS) {
        ptrdiff_t count = least(2 * STEPS, a->columns - first);
        Stretch stretch = {first, count, (count + 1) / 2};
        for (ptrdiff_t i = 0; i < n_extents; i++)
            extents[i] = (Extent){1, least(a->rows, b->rows) >= WORTH_SQUARES, {0}};
        pack_lines(a, stretch, kernel->rows, lines, extents);
        pack_panels(b, stretch, kernel->columns, panels, extents + n_groups);
        multiply_stretch(kernel, lines, panels, extents, extents + n_groups, stretch.steps,
                         is_symmetric, out);
    }
    if (is_symmetric)
        mirror(out);
    free(extents);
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
