"""Is the functional form right? Specification tests and a diagnostics report for statsmodels.

The names below are the public interface; the submodules are not.
"""

from .exceptions import (
    ApproximationWarning,
    DependenceWarning,
    EstimateWarning,
    FitWarning,
    SpecificationWarning,
)
from .linearity.points import nearest_neighbor_path
from .linearity.r_interface import yatchew_test
from .linearity.scan import linearity_scan
from .linearity.stute import linear_specification_stute
from .linearity.yatchew import linear_specification_yatchew
from .remedies.curve.estimate import estimate_curve
from .remedies.estimate_check.check import check_estimate
from .remedies.repair.suggest import suggest_form
from .report.chow import chow_test
from .report.collinearity import collinearity
from .report.diagnose import diagnose
from .report.table import specification_table
from .report.wald import wald_test_nonlinear
from .report.white import het_white_bootstrap, het_white_fitted
from .results.collinearity import CollinearityResult
from .results.curve import CurveResult
from .results.estimate import EstimateCheck
from .results.hypothesis import BootstrapResult, HypothesisResult
from .results.report import DiagnosticReport
from .results.scan import ScanResult
from .results.suggestion import FormSuggestion
from .results.table import SpecificationTable
from .results.yatchew import YatchewResult

__version__ = "0.16.0"

__all__ = [
    "ApproximationWarning",
    "BootstrapResult",
    "CollinearityResult",
    "CurveResult",
    "DependenceWarning",
    "DiagnosticReport",
    "EstimateCheck",
    "EstimateWarning",
    "FitWarning",
    "FormSuggestion",
    "HypothesisResult",
    "ScanResult",
    "SpecificationTable",
    "SpecificationWarning",
    "YatchewResult",
    "check_estimate",
    "chow_test",
    "collinearity",
    "diagnose",
    "estimate_curve",
    "het_white_bootstrap",
    "het_white_fitted",
    "linear_specification_stute",
    "linear_specification_yatchew",
    "linearity_scan",
    "nearest_neighbor_path",
    "specification_table",
    "suggest_form",
    "wald_test_nonlinear",
    "yatchew_test",
]
