"""docs/method.md written out literally, with dense matrices and brute force."""

import math

import numpy as np
from scipy import stats


def greedy_walk(points):
    left, visits = list(range(1, len(points))), [0]
    while left:
        distances = ((points[left] - points[visits[-1]]) ** 2).sum(axis=1)
        visits.append(left.pop(int(distances.argmin())))
    return visits


def doubled_ranks(columns):
    return (2 * stats.rankdata(columns, axis=0)).astype(np.int64)


def calibrated_stops(columns):
    """The rows of each stop, in path order."""
    points, labels = np.unique(doubled_ranks(columns), axis=0, return_inverse=True)
    return [np.flatnonzero(labels.ravel() == stop) for stop in greedy_walk(points)]


def weight_matrix(stops, reach):
    n = sum(map(len, stops))
    gaps = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    near = (gaps > 0) & (gaps <= reach)
    member = np.repeat(np.eye(len(stops)), [len(stop) for stop in stops], axis=0)
    pairs = member.T @ (gaps > 0) @ member
    chance = (member.T @ near @ member) / np.maximum(pairs, 1)
    rows = np.concatenate(stops)
    weights = np.empty((n, n))
    weights[np.ix_(rows, rows)] = member @ chance @ member.T * (gaps > 0)
    return weights


def residual_maker(design):
    return np.eye(len(design)) - design @ np.linalg.pinv(design, 1e-12)


def residual_makers(design, instruments):
    """M, which CR2 uses, and R, which makes the residuals. They differ only with instruments."""
    if instruments is None:
        return [residual_maker(design)] * 2
    fitted = design - residual_maker(instruments) @ design
    return residual_maker(fitted), np.eye(len(design)) - design @ np.linalg.pinv(fitted, 1e-12)


def pearson3(skew):
    """Older SciPy takes stats.pearson3's tail as 1 - cdf, which loses small p-values."""
    return stats.gamma(4 / skew**2, loc=-2 / skew, scale=skew / 2) if skew > 1e-7 else stats.norm


def calibrated(y, design, columns, reach=1, robust=False):
    """The statistic, p-value, sigma2_lin and sigma2_diff."""
    W, M = weight_matrix(calibrated_stops(columns), reach), residual_maker(design)
    e, nu = M @ y, round(np.trace(M))
    B = M @ W @ M
    B0 = B - M * np.trace(B) / nu
    v = 2 * np.trace(B0 @ B0) / (nu * (nu + 2))
    skew = 8 * np.trace(B0 @ B0 @ B0) / (nu * (nu + 2) * (nu + 4)) / v**1.5
    T = e @ B0 @ e / (e @ e) / math.sqrt(v)
    if robust:
        gap = np.where(np.diag(M) > 1e-10, np.diag(M), np.inf)
        A, s = W - np.diag(np.diag(B) / gap), e**2 / gap
        C = M @ A @ M
        np.fill_diagonal(C, 0)
        T = e @ A @ e / math.sqrt(2 * s @ C**2 @ s)
    L = np.diag(W.sum(axis=1)) - W
    return T, pearson3(skew).sf(T), e @ e / nu, e @ L @ e / np.trace(M @ L)


def cluster_matrix(e, M, labels):
    """F: column g holds the CR2 residuals of cluster g."""
    F = np.zeros((len(e), len(np.unique(labels))))
    for g, label in enumerate(np.unique(labels)):
        rows = np.flatnonzero(labels == label)
        values, vectors = np.linalg.eigh(M[np.ix_(rows, rows)])
        vectors, values = vectors[:, values > 1e-10], values[values > 1e-10]
        F[rows, g] = vectors @ (vectors.T @ e[rows] / np.sqrt(values))
    return F


def time_blocks(times):
    distinct, ranks = np.unique(times, return_inverse=True)
    return ranks * min(20, len(distinct)) // len(distinct)


def clustered(y, design, columns, labels, reach=1, serial=False, scales=1.0, instruments=None):
    """The statistic, p-value, sigma2_lin and sigma2_diff. For time blocks, `labels` are theirs."""
    W, (M, R) = (
        weight_matrix(calibrated_stops(columns), reach),
        residual_makers(design, instruments),
    )
    A, e = W * (np.abs(np.subtract.outer(labels, labels)) > serial), R @ y
    A = A * np.outer(scales, scales)
    RF = R @ cluster_matrix(e, M, labels)
    K = RF.T @ A @ RF
    K0 = K - np.diag(np.diag(K))
    variance = 2 * np.trace(K0 @ K0)
    if variance < 1e-20 * (e @ e) ** 2:
        return None
    T = (e @ A @ e - np.trace(K)) / math.sqrt(variance)
    skew = 8 * np.trace(K0 @ K0 @ K0) / variance**1.5
    L = np.diag(A.sum(axis=1)) - A
    return T, pearson3(skew).sf(T), e @ e / round(np.trace(M)), e @ L @ e / np.trace(M @ L)


def weight_scales(weights, columns):
    """d, from the user's weights and the unweighted columns that may explain them."""
    design = np.column_stack([np.ones(len(columns)), columns])
    return np.exp(residual_maker(design) @ np.log(np.asarray(weights, float)) / 2)


def weighted(y, design, columns, scales, labels=None, reach=1, serial=False, instruments=None):
    """The figures under weight scales. `y` and the design are whitened."""
    labels = np.arange(len(y)) if labels is None else labels
    T, pvalue, lin, _ = clustered(y, design, columns, labels, reach, serial, scales, instruments)
    W, (M, R) = (
        weight_matrix(calibrated_stops(columns), reach),
        residual_makers(design, instruments),
    )
    A, e = (
        W * (np.abs(np.subtract.outer(labels, labels)) > serial) * np.outer(scales, scales),
        R @ y,
    )
    RF = R @ cluster_matrix(e, M, labels)
    excess = e @ A @ e - np.trace(RF.T @ A @ RF)
    share = excess / (e @ e) * (scales @ scales) / (scales @ A @ scales)
    return T, pvalue, lin, lin * max(1 - share, 0)


def clustered_score(y, design, added, labels, instruments=None):
    """The statistic and p-value for added columns that the design does not span."""
    M, R = residual_makers(design, instruments)
    e = R @ y
    S, g = cluster_matrix(e, M, labels).T @ R.T @ added, added.T @ e
    statistic = g @ np.linalg.solve(S.T @ S, g)
    return statistic, stats.chi2.sf(statistic, len(g))


def two_way_partitions(first, second):
    cells = np.unique(np.column_stack([first, second]), axis=0, return_inverse=True)[1].ravel()
    return [np.asarray(first), np.asarray(second), cells]


def two_way(y, design, columns, first, second, reach=1, scales=1.0, instruments=None):
    """The statistic, p-value, sigma2_lin and sigma2_diff, for labels that are numbers."""
    W, (M, R) = (
        weight_matrix(calibrated_stops(columns), reach),
        residual_makers(design, instruments),
    )
    partitions, e = two_way_partitions(first, second), R @ y
    A = W * ~(np.equal.outer(*[partitions[0]] * 2) | np.equal.outer(*[partitions[1]] * 2))
    A = A * np.outer(scales, scales)
    parts = [cluster_matrix(e, M, labels) for labels in partitions]
    part = np.repeat([0, 1, 2], [F.shape[1] for F in parts])
    signs, RF = np.where(part == 2, -1, 1), R @ np.hstack(parts)
    K = RF.T @ A @ RF
    K0 = K - np.diag(np.diag(K))
    blocks = [K0[np.ix_(part == k, part == k)] for k in (0, 1)]
    variances = [2 * np.sum(block**2) for block in blocks]
    if max(variances) < 1e-20 * (e @ e) ** 2:
        return None
    T = (e @ A @ e - signs @ np.diag(K)) / math.sqrt(max(*variances, 2 * signs @ K0**2 @ signs))
    larger = blocks[np.argmax(variances)]
    skew = 8 * np.trace(larger @ larger @ larger) / max(variances) ** 1.5
    L = np.diag(A.sum(axis=1)) - A
    return T, pearson3(skew).sf(T), e @ e / round(np.trace(M)), e @ L @ e / np.trace(M @ L)


def two_way_score(y, design, added, first, second, instruments=None):
    """The statistic and p-value for added columns that the design does not span."""
    M, R = residual_makers(design, instruments)
    e = R @ y
    scores = [
        cluster_matrix(e, M, one).T @ R.T @ added for one in two_way_partitions(first, second)
    ]
    V1, V2, V0 = (S.T @ S for S in scores)
    both, g = V1 + V2 - V0, added.T @ e
    candidates = [V1, V2, both] if np.linalg.eigvalsh(both)[0] > 0 else [V1, V2]
    statistic = min(g @ np.linalg.solve(V, g) for V in candidates)
    return statistic, stats.chi2.sf(statistic, len(g))


def classic_path(columns, y):
    n, width = columns.shape
    if width == 1:
        return np.lexsort([y, columns[:, 0]]).tolist()
    scaled = (columns - columns.min(axis=0)) / np.ptp(columns, axis=0)
    b = 2 * math.ceil(math.log10(n))
    cuts = np.sort(scaled, axis=0)[[math.ceil(n * (j / b)) - 1 for j in range(1, b + 1)]]
    bins = 1 + (cuts[:, None, :] < scaled).sum(axis=0)
    for k in range(1, width):
        bins[:, k] = np.where(bins[:, k - 1] % 2 == 0, b + 1 - bins[:, k], bins[:, k])
    cubes = {}
    for row in range(n):
        cubes.setdefault(tuple(bins[row]), []).append(row)
    return [row for cube in sorted(cubes) for row in _walk_subcube(scaled, cubes[cube])]


def _walk_subcube(scaled, left):
    visits = [left.pop(0)]
    while left:
        total = np.zeros(len(left), np.float32)
        for gaps in (scaled[left] - scaled[visits[-1]]).T:
            total = (total.astype(float) + gaps**2).astype(np.float32)
        distances = np.sqrt(total)
        first = max(np.flatnonzero(distances == 0), default=-1) + 1
        place = first + distances[first:].argmin() if first < len(left) else first - 1
        visits.append(left.pop(place))
    return visits


def classic(y, design, columns, controls=None, robust=False):
    """The statistic, p-value, sigma2_lin and sigma2_diff."""
    n, path = len(y), classic_path(columns, y)
    e, steps = (residual_maker(design) @ y)[path], np.diff(y[path])
    if controls is not None:
        steps = residual_maker(np.diff(controls[path], axis=0)) @ steps
    lin, diff = e @ e / (n - 1), np.mean(steps**2) / 2
    scale = math.sqrt(np.mean(e[1:] ** 2 * e[:-1] ** 2)) if robust else diff
    T = math.sqrt(n) * (lin - diff) / scale
    return T, stats.norm.sf(T), lin, diff


def figures(result):
    return result.statistic, result.pvalue, result.sigma2_lin, result.sigma2_diff


def simes(pvalues):
    return min(len(pvalues) * p / k for k, p in enumerate(sorted(pvalues), 1))


def curves(x):
    """The terms that the scan adds to a model that is linear in x."""
    x = np.asarray(x, float)
    offsets = x - np.median(x)
    bend, turned = np.arcsinh(4 * offsets / np.abs(offsets).mean()), x * np.sign(stats.skew(x))
    if abs(stats.skew(x)) > 1:
        bend = np.log(turned - turned.min() + (turned.mean() - turned.min()) / 10)
    return [x**2, bend, np.abs(x - x.mean())]


def bounded_weights(design, slack=1.0):
    """For a design with a constant and no dummies."""
    n, weights = len(design), np.ones(len(design))
    for _ in range(6):
        leverage = 1 - np.diag(residual_maker(design * np.sqrt(weights)[:, None]))
        within = (leverage - weights / weights.sum()) / (1 - weights / weights.sum())
        bound = within.mean() + slack / np.sqrt(n)
        if within.max() <= 1.2 * bound:
            break
        high = within > bound
        weights[high] *= bound / (1 - bound) * (1 - within[high]) / within[high]
    return weights


def hc2_wald(y, design, added, x):
    """The p-value of one added term, where the variances may trend with x."""
    wider = residual_maker(np.column_stack([design, added]))
    term, s = residual_maker(design) @ added, (wider @ y) ** 2 / np.diag(wider)
    scores = stats.norm.ppf((stats.rankdata(x) - 0.5) / len(x))
    parts = term**2 * np.exp(np.polyfit(scores, np.log(s + s.mean() / 200), 1)[0] * scores)
    df = min(parts.sum() ** 2 / (parts**2).sum(), np.trace(wider))
    return 2 * stats.t.sf(abs(term @ y) / math.sqrt(term**2 @ s), df)


def runs(x, count):
    """The run of each row, by how far its mid-rank lies from the middle."""
    n = len(x)
    offsets = doubled_ranks(x[:, None])[:, 0] - (n + 1)
    edges = np.arange(count // 2) * 2 * n // count
    return np.unique(
        np.sign(offsets) * (np.abs(offsets)[:, None] > edges).sum(1), return_inverse=True
    )[1]


def in_runs(y, design, x, count, reach, labels, scales=1.0, instruments=None):
    """The statistic and p-value of the test in this many runs."""
    M, R = residual_makers(design, instruments)
    codes, e = runs(x, count), R @ y
    W = weight_matrix([np.flatnonzero(codes == b) for b in range(codes.max() + 1)], reach)
    for i, code in enumerate(codes):  # A row is its own neighbour, like any other of its run.
        others = np.flatnonzero((codes == code) & (np.arange(len(x)) != i))
        W[i, i] = W[i, others[0]] if len(others) else 1
    W, RF = W * np.outer(scales, scales), R @ cluster_matrix(e, M, labels)
    K = RF.T @ W @ RF
    K0 = K - np.diag(np.diag(K))
    variance = 2 * np.sum(K0**2)
    T = (e @ W @ e - np.trace(K)) / math.sqrt(variance)
    return T, pearson3(8 * np.trace(K0 @ K0 @ K0) / variance**1.5).sf(T)
