"""What the adapters say of a fit that the tests are not defined for."""

SUPPORTED = (
    "Supported are statsmodels' OLS or WLS, GLM, Logit, Probit, Poisson and NegativeBinomial; "
    "pyfixest's feols and fepois; and linearmodels' PanelOLS, PooledOLS and AbsorbingLS."
)


def instrumental_variables() -> TypeError:
    return TypeError(
        "An instrumental-variables (IV) fit cannot be tested: its errors are related to the "
        "regressors even if its form is right. Test the first stage or the reduced form. "
        + SUPPORTED
    )


def unsupported(found: str) -> TypeError:
    return TypeError(
        "results must be a fitted OLS or WLS model, a GLM, or a formula with data=, "
        f"not {found}. {SUPPORTED}"
    )


def not_a_plain_fit(kind: str) -> TypeError:
    return TypeError(
        f"A {kind} fit leaves patterns in its residuals even if its form is right. "
        f"Fit the model with .fit() instead. {SUPPORTED}"
    )


def frequency_weights(alternative: str = "") -> ValueError:
    return ValueError(
        "Rows with frequency weights (freq_weights, fweights) are not separate draws, so they "
        "cannot be differenced. Repeat each row as often as its weight, and fit again."
        + alternative
    )


def not_fitted() -> TypeError:
    return TypeError("results is a model that has not been fitted. Pass model.fit().")


def unknown_version(library: str, error: AttributeError) -> TypeError:
    return TypeError(
        f"This version of {library} stores its fits in an unknown way ({error}). "
        "Pass the formula with data= and absorb= instead."
    )
