/* Loops over the rows of a row-major tile, each with one number for each row. */
#ifndef YATCHEW_SM_ROW_LOOPS_H
#define YATCHEW_SM_ROW_LOOPS_H

#include <stddef.h>

#include "../../dispatch.h"

#define YS_SUMS 8

/* Separate sums let the additions overlap. */
YS_INLINE double ys_dot(const double *a, const double *b, ptrdiff_t size)
{
    double sums[YS_SUMS] = {0}, total = 0;
    ptrdiff_t i = 0;
    if (size >= YS_SUMS) {
        for (; i + YS_SUMS <= size; i += YS_SUMS)
            for (int lane = 0; lane < YS_SUMS; lane++)
                sums[lane] += a[i + lane] * b[i + lane];
        total = ((sums[0] + sums[4]) + (sums[2] + sums[6]))
                + ((sums[1] + sums[5]) + (sums[3] + sums[7]));
    }
    for (; i < size; i++)
        total += a[i] * b[i];
    return total;
}

/* out[i] = a[i] . b[i] */
YS_INLINE void ys_row_dots_loop(ptrdiff_t width, ptrdiff_t rows, const double *a, const double *b,
                                double *__restrict out)
{
    for (ptrdiff_t i = 0; i < rows; i++, a += width, b += width) {
        ys_look_ahead(width, a, rows * width); /* for the next tile */
        ys_look_ahead(width, b, rows * width);
        out[i] = ys_dot(a, b, width);
    }
}

/* out = diag(factors) x, or `from` less that if it is not NULL. */
YS_INLINE void ys_scale_rows_loop(ptrdiff_t width, ptrdiff_t rows, const double *factors,
                                  const double *x, const double *from, double *__restrict out)
{
    for (ptrdiff_t i = 0; i < rows; i++) {
        ptrdiff_t at = i * width;
        if (from)
            for (ptrdiff_t k = 0; k < width; k++)
                out[at + k] = from[at + k] - factors[i] * x[at + k];
        else
            for (ptrdiff_t k = 0; k < width; k++)
                out[at + k] = factors[i] * x[at + k];
    }
}

YS_FOR_EACH_WIDTH(ys_row_dots,
                  (ptrdiff_t width, ptrdiff_t rows, const double *a, const double *b, double *out),
                  rows, a, b, out)
YS_FOR_EACH_WIDTH(ys_scale_rows,
                  (ptrdiff_t width, ptrdiff_t rows, const double *factors, const double *x,
                   const double *from, double *out),
                  rows, factors, x, from, out)

#endif
