/* Adding up the rows of two tall matrices by run: the stretch of the path that a row lies in. */
#ifndef YATCHEW_SM_RUN_SUMS_H
#define YATCHEW_SM_RUN_SUMS_H

#include "../../dispatch.h"

/* The rows are read in the order they are stored, and only the small totals are hit at random. */
YS_INLINE void ys_add_by_run_loop(ptrdiff_t width, ptrdiff_t rows, const int32_t *runs,
                                  const double *left, const double *left_weights,
                                  const double *right, const double *right_weights,
                                  const int32_t *picks, double *__restrict totals)
{
    for (ptrdiff_t i = 0; i < rows; i++) {
        const double *a = left + i * width, *b = right + (picks ? picks[i] : i) * width;
        const double a_weight = left_weights ? left_weights[i] : 1.0, b_weight = right_weights[i];
        double *total = totals + 2 * width * runs[i];
        ys_look_ahead(width, a, 512);
        for (ptrdiff_t k = 0; k < width; k++)
            total[k] += a_weight * a[k];
        for (ptrdiff_t k = 0; k < width; k++)
            total[width + k] += b_weight * b[k];
    }
}

YS_FOR_EACH_WIDTH(ys_add_by_run,
                  (ptrdiff_t width, ptrdiff_t rows, const int32_t *runs, const double *left,
                   const double *left_weights, const double *right, const double *right_weights,
                   const int32_t *picks, double *totals),
                  rows, runs, left, left_weights, right, right_weights, picks, totals)

#endif
