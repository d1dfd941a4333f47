/* The microkernels of x86-64. Each is compiled for its own instructions and chosen at run time. */
#include "kernels.h"

#if defined(__x86_64__) && (__GNUC__ >= 9 || __clang_major__ >= 8)
#include <immintrin.h>

/* Only fully unrolled loops let the sums stay in registers. */
#define UNROLLED _Pragma("GCC unroll 8")

/* Keeps the compiler from copying all sums aside before it flushes the first. */
#define IN_TURN(sum) __asm__ volatile("" : "+v"(sum) : : "memory")

/* So few sums leave registers for their carries too, and a flush then needs no memory. */
enum { VNNI_ROWS = 6, VNNI_VECTORS = 2, VNNI_LANES = 16 };

static bool has_vnni(void)
{
    return __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vnni");
}

__attribute__((target("avx512f,avx512bw,avx512vnni"))) static void
multiply_vnni(const int16_t *a, const int32_t *b, ptrdiff_t steps, ptrdiff_t interval,
              int32_t *low, int32_t *high)
{
    __m512i sums[VNNI_ROWS][VNNI_VECTORS] = {{{0}}}, carries[VNNI_ROWS][VNNI_VECTORS] = {{{0}}};
    for (; steps > 0; steps -= interval) {
        for (ptrdiff_t step = least(steps, interval); step > 0; step--, a += 2) {
            __m512i right[VNNI_VECTORS];
            UNROLLED for (int j = 0; j < VNNI_VECTORS; j++, b += VNNI_LANES)
                right[j] = _mm512_loadu_si512(b);
            UNROLLED for (int i = 0; i < VNNI_ROWS; i++) {
                __m512i left = _mm512_set1_epi32(pair_at(a + i * PITCH));
                /* With the intrinsic, GCC copies every sum to another register and back. */
                UNROLLED for (int j = 0; j < VNNI_VECTORS; j++)
                    __asm__("vpdpwssd %2, %1, %0" : "+v"(sums[i][j]) : "v"(left), "v"(right[j]));
            }
        }
        UNROLLED for (int i = 0; i < VNNI_ROWS; i++)
            UNROLLED for (int j = 0; j < VNNI_VECTORS; j++) {
                carries[i][j] = _mm512_add_epi32(carries[i][j], _mm512_srai_epi32(sums[i][j], 16));
                IN_TURN(sums[i][j]);
                sums[i][j] = _mm512_and_si512(sums[i][j], _mm512_set1_epi32(LOW_HALF));
            }
    }
    UNROLLED for (int i = 0; i < VNNI_ROWS; i++)
        UNROLLED for (int j = 0; j < VNNI_VECTORS; j++, low += VNNI_LANES, high += VNNI_LANES) {
            _mm512_storeu_si512(low, sums[i][j]);
            _mm512_storeu_si512(high, carries[i][j]);
        }
}

enum { AVX2_ROWS = 5, AVX2_VECTORS = 2, AVX2_LANES = 8 };

static bool has_avx2(void) { return __builtin_cpu_supports("avx2"); }

__attribute__((target("avx2"))) static void
multiply_avx2(const int16_t *a, const int32_t *b, ptrdiff_t steps, ptrdiff_t interval,
              int32_t *low, int32_t *high)
{
    __m256i sums[AVX2_ROWS][AVX2_VECTORS] = {{{0}}};
    for (; steps > 0; steps -= interval) {
        for (ptrdiff_t step = least(steps, interval); step > 0; step--, a += 2) {
            __m256i right[AVX2_VECTORS];
            UNROLLED for (int j = 0; j < AVX2_VECTORS; j++, b += AVX2_LANES)
                right[j] = _mm256_loadu_si256((const __m256i *)b);
            UNROLLED for (int i = 0; i < AVX2_ROWS; i++) {
                __m256i left = _mm256_set1_epi32(pair_at(a + i * PITCH));
                UNROLLED for (int j = 0; j < AVX2_VECTORS; j++)
                    sums[i][j] = _mm256_add_epi32(sums[i][j], _mm256_madd_epi16(left, right[j]));
            }
        }
        UNROLLED for (int i = 0; i < AVX2_ROWS; i++)
            UNROLLED for (int j = 0; j < AVX2_VECTORS; j++) {
                __m256i *carries = (__m256i *)high + i * AVX2_VECTORS + j;
                __m256i carry = _mm256_srai_epi32(sums[i][j], 16);
                _mm256_storeu_si256(carries, _mm256_add_epi32(_mm256_loadu_si256(carries), carry));
                IN_TURN(sums[i][j]);
                sums[i][j] = _mm256_and_si256(sums[i][j], _mm256_set1_epi32(LOW_HALF));
            }
    }
    UNROLLED for (int i = 0; i < AVX2_ROWS; i++)
        UNROLLED for (int j = 0; j < AVX2_VECTORS; j++, low += AVX2_LANES)
            _mm256_storeu_si256((__m256i *)low, sums[i][j]);
}

const Microkernel MICROKERNELS[] = {
    {"avx512-vnni", VNNI_ROWS, VNNI_VECTORS * VNNI_LANES, has_vnni, multiply_vnni},
    {"avx2", AVX2_ROWS, AVX2_VECTORS * AVX2_LANES, has_avx2, multiply_avx2},
    {NULL, 0, 0, NULL, NULL},
};

#else

const Microkernel MICROKERNELS[] = {{NULL, 0, 0, NULL, NULL}};

#endif
