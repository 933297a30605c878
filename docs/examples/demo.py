"""Is income linear in age and education? Usage: python demo.py [OUTPUT_FOLDER]

The data are 944 respondents to the 1996 American National Election Study, bundled with
statsmodels. Income is in 24 brackets.
"""

import sys
from pathlib import Path

import matplotlib
import statsmodels.api as sm
import statsmodels.formula.api as smf

from yatchew_sm import diagnose, linear_specification_yatchew, suggest_form

matplotlib.use("Agg")
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "demo_output")
folder.mkdir(parents=True, exist_ok=True)

fit = smf.ols("income ~ age + educ", sm.datasets.anes96.load_pandas().data).fit()
result = linear_specification_yatchew(fit)
print(result, suggest_form(fit), sep="\n\n")

result.plot().savefig(folder / "residuals.png", dpi=130)
result.plot_path().savefig(folder / "path.png", dpi=130)
diagnose(fit).save(folder / "report.html")
print(f"\nWrote residuals.png, path.png and report.html in {folder}")
