"""Is the functional form right? Specification tests and a diagnostics report for statsmodels.

The names below are the public interface; the submodules are not.
"""

from .errors import SpecificationWarning
from .linearity.points import nearest_neighbor_path
from .linearity.r_interface import yatchew_test
from .linearity.scan import linearity_scan
from .linearity.stute import linear_specification_stute
from .linearity.yatchew import linear_specification_yatchew

__version__ = "0.1.0"
