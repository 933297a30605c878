from ...arrays import Floats, Ints

def label_runs(rows: Ints, starts: Ints) -> Ints: ...
def totals_by_run(
    runs: Ints,
    count: int,
    left: Floats,
    left_weights: Floats | None,
    right: Floats,
    right_weights: Floats,
    picks: Ints | None,
) -> tuple[Floats, Floats]: ...
def cluster_grams(
    runs: Ints, count: int, members: Ints, starts: Ints, first: Floats, second: Floats
) -> tuple[Floats, Floats, Floats]: ...
def run_weights(starts: Ints, reach: int) -> Floats: ...
