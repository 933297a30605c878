import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.datasets import fit_case, ignore_cautions, load, reference_cases
from tests.definitions import figures
from yatchew_sm import linear_specification_yatchew, yatchew_test

pytestmark = [ignore_cautions, pytest.mark.parametrize("robust", [False, True])]


@reference_cases("classic")
def test_classic_matches_r(case, robust):
    r = case["classic"]
    statistic = r["statistic_robust" if robust else "statistic"]
    for result in (
        yatchew_test(
            load(case["data"]),
            case["y"],
            case["exog_cols"],
            robust,
            order=case["order"],
            ties="sorted",
        ),
        linear_specification_yatchew(
            fit_case(case), case["exog_cols"], robust, order=case["order"], method="classic"
        ),
    ):
        assert result.nobs == case["nobs"]
        expected = statistic, stats.norm.sf(statistic), r["sigma2_lin"], r["sigma2_diff"]
        assert_allclose(figures(result), expected, rtol=1e-8)


@reference_cases("calibrated")
def test_calibrated_matches_dense_values(case, robust):
    suffix = "_robust" if robust else ""
    for values in case["calibrated"]:
        result = linear_specification_yatchew(
            fit_case(case),
            case["exog_cols"],
            robust,
            order=case["order"],
            diff_order=values["diff_order"],
            cluster=False,
        )
        keys = "statistic" + suffix, "pvalue" + suffix, "sigma2_lin", "sigma2_diff"
        assert_allclose(figures(result), [values[key] for key in keys], rtol=1e-6)
