/* The rows of W Y, where Y = diag(scale) X is row-major and in path order.
 * _band.pyx defines the neighbours' weight matrix W, a place, a stop and the reach.
 *
 * With P the average over each stop and W0 the plain band, W = P W0 P - within * (I - P). A row of
 * W0 P Y is a sum over the places within reach, less the row's own, and that sum slides along.
 */
#ifndef YATCHEW_SM_SLIDING_SUM_H
#define YATCHEW_SM_SLIDING_SUM_H

#include <stddef.h>
#include <stdint.h>

#include "../../dispatch.h"

#define YS_AHEAD 256 /* values */

/* A stop, the place after it, and its row of P Y, which is `factor` times `mean`. */
typedef struct {
    ptrdiff_t stop, end;
    double factor;
    const double *mean;
    double *buffer;
} ys_cursor;

typedef struct {
    const int32_t *starts;
    const double *x, *scale, *zeros; /* `scale` may be NULL */
    double *sum, *level;
    ptrdiff_t rows, stops, reach, row;
    ys_cursor lead, trail, own;
    double within;
} ys_slider;

YS_INLINE ptrdiff_t ys_least(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }

YS_INLINE double ys_scale(const ys_slider *w, ptrdiff_t i) { return w->scale ? w->scale[i] : 1; }

/* Stop -1 holds the places before the path, and stop `stops` those after it. */
YS_INLINE void ys_enter(ptrdiff_t width, const ys_slider *w, ys_cursor *cursor, ptrdiff_t stop)
{
    cursor->stop = stop;
    if (stop < 0 || stop >= w->stops) {
        cursor->mean = w->zeros, cursor->factor = 0, cursor->end = stop < 0 ? 0 : PTRDIFF_MAX;
        return;
    }
    ptrdiff_t first = w->starts[stop], end = cursor->end = w->starts[stop + 1];
    /* Stops of one and two rows take the same steps, since a guess between them often fails. */
    ptrdiff_t second = first + (end > first + 1);
    double *__restrict total = cursor->buffer;
    double a = ys_scale(w, first), b = ys_scale(w, second) * (double)(second - first);
    for (ptrdiff_t k = 0; k < width; k++)
        total[k] = a * w->x[first * width + k] + b * w->x[second * width + k];
    for (ptrdiff_t i = first + 2; i < end; i++) {
        double scale = ys_scale(w, i);
        for (ptrdiff_t k = 0; k < width; k++)
            total[k] += scale * w->x[i * width + k];
    }
    cursor->mean = total, cursor->factor = 1.0 / (double)(end - first);
}

/* Sets `sum`, which starts as zeros, to that of the row before `stop`. That row's reach begins in
 * the stop `behind`. */
YS_INLINE void ys_open_loop(ptrdiff_t width, ys_slider *w, ptrdiff_t stop, ptrdiff_t behind)
{
    double *__restrict sum = w->sum;
    ptrdiff_t place = w->starts[stop] - w->reach - 1, end = w->starts[stop] + w->reach;
    w->own.stop = stop - 1, w->own.end = w->starts[stop];
    ys_enter(width, w, &w->trail, behind);
    for (; place < end; place = w->lead.end) {
        ys_enter(width, w, &w->lead, behind++);
        double weight = (double)(ys_least(end, w->lead.end) - place) * w->lead.factor;
        for (ptrdiff_t k = 0; k < width; k++)
            sum[k] += weight * w->lead.mean[k];
    }
}

YS_INLINE void ys_step(ptrdiff_t width, double a, const double *lead, double b, const double *trail,
                       double c, const double *own, double *__restrict sum, double *__restrict out)
{
    ys_look_ahead(width, lead, YS_AHEAD);
    ys_look_ahead(width, own, YS_AHEAD);
    ys_look_ahead(width, trail, YS_AHEAD);
    for (ptrdiff_t k = 0; k < width; k++) {
        sum[k] += a * lead[k] - b * trail[k];
        out[k] = sum[k] - c * own[k];
    }
}

YS_INLINE void ys_slide_untied(ptrdiff_t width, const ys_slider *w, ptrdiff_t last,
                               double *__restrict sum, double *__restrict out)
{
    const ptrdiff_t m = w->reach, ahead = m * width, behind = -(m + 1) * width;
    const double *own = w->x + w->row * width, *s = w->scale;
    ptrdiff_t i = w->row;
    if (m < i && last + m <= w->rows) {
        if (s)
            for (; i < last; i++, own += width, out += width)
                ys_step(width, s[i + m], own + ahead, s[i - m - 1], own + behind, s[i], own,
                        sum, out);
        else
            for (; i < last; i++, own += width, out += width)
                ys_step(width, 1, own + ahead, 1, own + behind, 1, own, sum, out);
    }
    for (; i < last; i++, own += width, out += width) { /* near an end of the path */
        int has_lead = i + m < w->rows, has_trail = i > m;
        ys_step(width, has_lead ? ys_scale(w, i + m) : 0, has_lead ? own + ahead : own,
                has_trail ? ys_scale(w, i - m - 1) : 0, has_trail ? own + behind : own,
                ys_scale(w, i), own, sum, out);
    }
}

/* Enters the next stop, whose rows of W Y are `level` less `within` times their rows of Y. */
YS_INLINE void ys_next_stop(ptrdiff_t width, ys_slider *w, double *__restrict sum,
                            double *__restrict level)
{
    ptrdiff_t row = w->own.end, m = w->reach;
    ys_enter(width, w, &w->own, w->own.stop + 1);
    double size = (double)(w->own.end - row), beyond = size - 1 - (double)m, each = 1 / size;
    double far_share = beyond > 0 ? beyond * (beyond + 1) / (size * (size - 1)) : 0;
    w->within = 1 - far_share;
    for (ptrdiff_t k = 0; k < width; k++)
        level[k] = -far_share * w->own.factor * w->own.mean[k];
    while (row < w->own.end) {
        if (w->lead.end <= row + m)
            ys_enter(width, w, &w->lead, w->lead.stop + 1);
        if (w->trail.end < row - m)
            ys_enter(width, w, &w->trail, w->trail.stop + 1);
        /* While both ends stay in their stops, the sum changes by the same amount each row. */
        ptrdiff_t end = ys_least(w->own.end, ys_least(w->lead.end - m, w->trail.end + m + 1));
        double steps = (double)(end - row), a = w->lead.factor, b = w->trail.factor;
        for (ptrdiff_t k = 0; k < width; k++) {
            double change = a * w->lead.mean[k] - b * w->trail.mean[k];
            level[k] += (sum[k] + (steps + 1) / 2 * change) * (steps * each);
            sum[k] += steps * change;
        }
        row = end;
    }
}

/* Writes the next `count` rows. */
YS_INLINE void ys_slide_loop(ptrdiff_t width, ys_slider *slider, ptrdiff_t count,
                             double *__restrict out)
{
    ys_slider copy = *slider, *w = &copy; /* which can live in registers */
    ptrdiff_t last = w->row + count;
    if (w->stops == w->rows)
        ys_slide_untied(width, w, last, w->sum, out);
    else
        for (ptrdiff_t i = w->row; i < last; i++, out += width) {
            if (i >= w->own.end)
                ys_next_stop(width, w, w->sum, w->level);
            double weight = w->within * ys_scale(w, i);
            for (ptrdiff_t k = 0; k < width; k++)
                out[k] = w->level[k] - weight * w->x[i * width + k];
        }
    w->row = last;
    *slider = copy;
}

YS_FOR_EACH_WIDTH(ys_open, (ptrdiff_t width, ys_slider *w, ptrdiff_t stop, ptrdiff_t behind),
                  w, stop, behind)
YS_FOR_EACH_WIDTH(ys_slide, (ptrdiff_t width, ys_slider *w, ptrdiff_t count, double *out),
                  w, count, out)

#endif
