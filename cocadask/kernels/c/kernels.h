/* Kernels that give NumPy's bits. They start no threads, and know nothing of Python. */
#ifndef COCADASK_KERNELS_H
#define COCADASK_KERNELS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Plain loops that gain from wide vectors are compiled twice, and the loader picks one. */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 9
#define VECTORISED __attribute__((target_clones("avx2", "default")))
#else
#define VECTORISED
#endif

/* A matrix whose rows are contiguous, and `stride` bytes apart. */
typedef struct {
    char *data;
    ptrdiff_t rows, columns, stride;
    int itemsize;
} Matrix;

static inline void *row_of(const Matrix *matrix, ptrdiff_t row)
{
    return matrix->data + row * matrix->stride;
}

static inline ptrdiff_t least(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }

enum { LINE = 64 }; /* Bytes in a line of the cache. */

/* Ask for memory that is too scattered for the processor to foresee. */
static inline void prefetch(const void *start, ptrdiff_t bytes)
{
#ifdef __GNUC__
    for (ptrdiff_t offset = 0; offset < bytes; offset += LINE)
        __builtin_prefetch((const char *)start + offset, 0, 2);
#endif
}

/* The innermost loop of the product, for one instruction set.
 *
 * A step is two samples, whose codes share a 32-bit lane. `a` has `rows` lines of codes, and `b`
 * has `columns` lanes for each step. After each `interval` of steps the sums are flushed: their
 * upper halves are added to `high`, which starts from 0. In the end a sum is 2^16 high + low.
 * Both are rows x columns.
 */
typedef struct {
    const char *name;
    int rows, columns;
    bool (*is_supported)(void);
    void (*multiply)(const int16_t *a, const int32_t *b, ptrdiff_t steps, ptrdiff_t interval,
                     int32_t *low, int32_t *high);
} Microkernel;

enum {
    MOST_SUMS = 6 * 32, /* The largest rows x columns of any. */
    LOW_HALF = 0xFFFF,  /* What a flush leaves of a sum, at most. */
    STEPS = 512,        /* In one call, at most. */
    PITCH = 2 * STEPS + 32, /* From line to line. A power of two would compete for the cache. */
};

static inline int32_t pair_at(const int16_t *codes)
{
    int32_t pair;
    memcpy(&pair, codes, sizeof pair);
    return pair;
}

/* The fastest first, and ended by one without a name. */
extern const Microkernel MICROKERNELS[];

/* The sum of the squares of each row of int16 codes, into a column of doubles. */
void sum_squares(const Matrix *codes, const Matrix *out);

/* The largest int32 of each row, as many as `out` has columns. Negative ones count as 0. */
void select_largest(const Matrix *values, const Matrix *out);

/* Add some rows of doubles, each times its weight, to the one row of `out`, one after another. */
void add_rows(const Matrix *values, const int32_t *rows, const double *weights, ptrdiff_t count,
              const Matrix *out);

/* Copy runs of items from their starts among the values to their targets in `out`. */
void copy_runs(char *out, const int64_t *targets, const char *values, const int64_t *starts,
               const int64_t *counts, ptrdiff_t n_runs, ptrdiff_t itemsize);

/* The codes of `count` features: each one's usual code, and the others as in a CSR matrix. */
typedef struct {
    const int16_t *usual;
    const int64_t *pointers;
    const uint16_t *samples;
    const int16_t *codes;
    ptrdiff_t count;
} Runs;

/* These return false if memory runs out. */

/* out += (a - its usual codes) b', with AVX2. The doubles of `out` have columns up to a multiple
 * of 32. If `a` and `b` are one, only the upper triangle is sure to get its sums. */
bool add_sparse_product(const Runs *a, const Runs *b, ptrdiff_t n_samples, const Matrix *out);

/* out += a b', for int16 codes, of which the least number means missing and counts as 0.
 * If `a` and `b` are one matrix, `out` must be symmetric, and one triangle is computed. */
bool add_product(const Microkernel *kernel, const Matrix *a, const Matrix *b, const Matrix *out);

/* The centred ranks of each row of floats, as int16 or int32. NaN gets the least number. */
bool rank_rows(const Matrix *values, const Matrix *ranks);

/* Each row of floats in rising order, with NaN last. Equal values keep their order. */
bool sort_rows(const Matrix *values, const Matrix *sorted);

#endif
