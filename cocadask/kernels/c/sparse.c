/* Kernels for features of which few values are stored. */
#include "kernels.h"

#include <stdlib.h>

void copy_runs(char *out, const int64_t *targets, const char *values, const int64_t *starts,
               const int64_t *counts, ptrdiff_t n_runs, ptrdiff_t itemsize)
{
    for (ptrdiff_t i = 0; i < n_runs; i++)
        memcpy(out + targets[i] * itemsize, values + starts[i] * itemsize,
               (size_t)(counts[i] * itemsize));
}

#if defined(__x86_64__) && (__GNUC__ >= 9 || __clang_major__ >= 8)
#include <immintrin.h>

/* With the intrinsic, GCC makes all products first, and has no registers left for the sums. */
#define ADD_NOW(sum, terms) __asm__ volatile("vpaddd %1, %0, %0" : "+x"(sum) : "x"(terms))

enum {
    WINDOW = 1024,    /* Samples and */
    WIDTH = 32,       /* features of b in a dense panel, which stays in the cache. */
    MOST_PAIRS = 128, /* Their products with codes fit 32 bits. */
};

/* Two departures of a feature, each as 256 high + low, and their samples' places in a panel. */
typedef struct {
    uint16_t places[2];
    int16_t low[2], high[2];
} Pair;

/* The departures in a window, feature after feature. Each feature's `next` moves past it. */
static void make_pairs(const Runs *a, ptrdiff_t first, int64_t *next, Pair *pairs, int64_t *edges)
{
    edges[0] = 0;
    for (ptrdiff_t feature = 0; feature < a->count; feature++) {
        Pair *own = pairs + edges[feature];
        int64_t start = next[feature], end = a->pointers[feature + 1], count = 0;
        for (int64_t k = start; k < end && a->samples[k] < first + WINDOW; k++) {
            int departure = a->codes[k] - a->usual[feature], high = (departure + 128) >> 8;
            own[count / 2].places[count % 2] = (uint16_t)(a->samples[k] % WINDOW * WIDTH);
            own[count / 2].low[count % 2] = (int16_t)(departure - 256 * high);
            own[count / 2].high[count % 2] = (int16_t)high;
            count++;
        }
        if (count % 2) {
            own[count / 2].places[1] = 0;
            own[count / 2].low[1] = own[count / 2].high[1] = 0;
        }
        next[feature] = start + count;
        edges[feature + 1] = edges[feature] + (count + 1) / 2;
    }
}

/* The codes of some features in a window, sample after sample. */
static inline void make_panel(const Runs *b, ptrdiff_t from, ptrdiff_t first, int64_t *next,
                              int16_t *panel)
{
    int16_t usual[WIDTH] = {0};
    ptrdiff_t count = least(WIDTH, b->count - from);
    memcpy(usual, b->usual + from, (size_t)count * sizeof(int16_t));
    for (ptrdiff_t sample = 0; sample < WINDOW; sample++)
        memcpy(panel + sample * WIDTH, usual, sizeof usual);
    for (ptrdiff_t i = 0; i < count; i++) {
        int64_t k = next[from + i];
        for (; k < b->pointers[from + i + 1] && b->samples[k] < first + WINDOW; k++)
            panel[b->samples[k] % WINDOW * WIDTH + i] = b->codes[k];
        next[from + i] = k;
    }
}

/* Add the products of one feature's pairs with a panel to WIDTH sums. */
__attribute__((target("avx2"))) static inline void
multiply_pairs(const Pair *pair, const Pair *end, const int16_t *panel, double *sums)
{
    __m256i low[4] = {{0}}, high[4] = {{0}};
    for (; pair < end; pair++) {
        const __m256i *x = (const __m256i *)(panel + pair->places[0]);
        const __m256i *y = (const __m256i *)(panel + pair->places[1]);
        __m256i lows = _mm256_set1_epi32(pair_at(pair->low));
        __m256i highs = _mm256_set1_epi32(pair_at(pair->high));
        _Pragma("GCC unroll 4") for (int i = 0; i < 4; i++) {
            __m256i both = i % 2 ? _mm256_unpackhi_epi16(x[i / 2], y[i / 2])
                                 : _mm256_unpacklo_epi16(x[i / 2], y[i / 2]);
            ADD_NOW(low[i], _mm256_madd_epi16(both, lows));
            ADD_NOW(high[i], _mm256_madd_epi16(both, highs));
        }
    }
    /* Unpacking took four features from each half of a vector. */
    _Pragma("GCC unroll 8") for (int i = 0; i < 8; i++) {
        __m256i l = low[i / 2], h = high[i / 2];
        __m256d lows = _mm256_cvtepi32_pd(i % 2 ? _mm256_extracti128_si256(l, 1)
                                                : _mm256_castsi256_si128(l));
        __m256d highs = _mm256_cvtepi32_pd(i % 2 ? _mm256_extracti128_si256(h, 1)
                                                 : _mm256_castsi256_si128(h));
        double *target = sums + i / 4 * 16 + i / 2 % 2 * 4 + i % 2 * 8;
        _mm256_storeu_pd(target, _mm256_loadu_pd(target) + lows + 256 * highs);
    }
}

__attribute__((target("avx2"))) bool add_sparse_product(const Runs *a, const Runs *b,
                                                        ptrdiff_t n_samples, const Matrix *out)
{
    int16_t *panel = _mm_malloc(WINDOW * WIDTH * sizeof(int16_t), LINE);
    int64_t *edges = malloc((size_t)(2 * a->count + b->count + 1) * sizeof(int64_t));
    Pair *pairs = malloc((size_t)(a->pointers[a->count] / 2 + a->count + 1) * sizeof(Pair));
    bool has_memory = panel && edges && pairs;
    if (has_memory) {
        int64_t *next_of_a = edges + a->count + 1, *next_of_b = next_of_a + a->count;
        memcpy(next_of_a, a->pointers, (size_t)a->count * sizeof(int64_t));
        memcpy(next_of_b, b->pointers, (size_t)b->count * sizeof(int64_t));
        for (ptrdiff_t first = 0; first < n_samples; first += WINDOW) {
            make_pairs(a, first, next_of_a, pairs, edges);
            for (ptrdiff_t j = 0; j < b->count; j += WIDTH) {
                make_panel(b, j, first, next_of_b, panel);
                for (ptrdiff_t i = 0; i < (a == b ? least(j + WIDTH, a->count) : a->count); i++) {
                    if (i + 4 < a->count)
                        prefetch((double *)row_of(out, i + 4) + j, 8 * WIDTH);
                    for (int64_t k = edges[i]; k < edges[i + 1]; k += MOST_PAIRS)
                        multiply_pairs(pairs + k, pairs + least(k + MOST_PAIRS, edges[i + 1]),
                                       panel, (double *)row_of(out, i) + j);
                }
            }
        }
    }
    _mm_free(panel);
    free(edges);
    free(pairs);
    return has_memory;
}

#else

/* It is never called, since no instruction set is offered. */
bool add_sparse_product(const Runs *a, const Runs *b, ptrdiff_t n_samples, const Matrix *out)
{
    (void)a, (void)b, (void)n_samples, (void)out;
    return false;
}

#endif
