/* The inner loops of the calibrated path: the nearest of many points to one query.
 *
 * Each loop is plain C that compilers vectorise, with a copy for AVX2 that finds the same point.
 *
 * Points lie in blocks of YS_LANES: coordinate k of slot s is at
 * (s / YS_LANES * width + k) * YS_LANES + s % YS_LANES.
 */
#ifndef YATCHEW_SM_DISTANCE_SCAN_H
#define YATCHEW_SM_DISTANCE_SCAN_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "../dispatch.h"

#define YS_LANES 32

/* Exact squared distances from the query to the first `count` slots, rounded up to a block. */
YS_INLINE void ys_exact_distances(const int32_t *blocks, ptrdiff_t count, ptrdiff_t width,
                                  const int32_t *query, int64_t *distances)
{
    for (ptrdiff_t first = 0; first < count; first += YS_LANES) {
        int64_t sums[YS_LANES] = {0};
        for (ptrdiff_t k = 0; k < width; k++, blocks += YS_LANES) {
            for (int lane = 0; lane < YS_LANES; lane++) {
                int32_t gap = blocks[lane] - query[k];
                sums[lane] += (int64_t)gap * gap;
            }
        }
        memcpy(distances + first, sums, sizeof sums);
    }
}

/* The least key: a float32 squared distance with its low bits replaced by the slot's label.
 * Non-negative floats sort as their bits do, so one integer minimum finds both. */
YS_INLINE int32_t ys_least_key(const float *blocks, const int32_t *labels, ptrdiff_t count,
                               ptrdiff_t width, const float *query, int32_t label_mask)
{
    int32_t least[YS_LANES], result = INT32_MAX;
    for (int lane = 0; lane < YS_LANES; lane++)
        least[lane] = INT32_MAX;
    for (ptrdiff_t first = 0; first < count; first += YS_LANES) {
        union { float value[YS_LANES]; int32_t bits[YS_LANES]; } sums;
        for (int lane = 0; lane < YS_LANES; lane++) {
            float gap = blocks[lane] - query[0];
            sums.value[lane] = gap * gap;
        }
        blocks += YS_LANES;
        for (ptrdiff_t k = 1; k < width; k++, blocks += YS_LANES) {
            for (int lane = 0; lane < YS_LANES; lane++) {
                float gap = blocks[lane] - query[k];
                sums.value[lane] += gap * gap;
            }
        }
        for (int lane = 0; lane < YS_LANES; lane++) {
            int32_t key = (sums.bits[lane] & ~label_mask) | labels[first + lane];
            least[lane] = key < least[lane] ? key : least[lane];
        }
    }
    for (int lane = 0; lane < YS_LANES; lane++)
        result = least[lane] < result ? least[lane] : result;
    return result;
}

YS_AVX2 void ys_exact_distances_avx2(const int32_t *blocks, ptrdiff_t count, ptrdiff_t width,
                                     const int32_t *query, int64_t *distances)
{
    ys_exact_distances(blocks, count, width, query, distances);
}

YS_AVX2 int32_t ys_least_key_avx2(const float *blocks, const int32_t *labels, ptrdiff_t count,
                                  ptrdiff_t width, const float *query, int32_t label_mask)
{
    return ys_least_key(blocks, labels, count, width, query, label_mask);
}

#endif
