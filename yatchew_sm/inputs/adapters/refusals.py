"""What the adapters say of a fit that the tests are not defined for."""

SUPPORTED = (
    "statsmodels' OLS and WLS, pyfixest's feols, and linearmodels' PanelOLS, PooledOLS and "
    "AbsorbingLS"
)


def instrumental_variables() -> TypeError:
    return TypeError(
        "An instrumental-variables (IV) fit cannot be tested: its errors are related to the "
        "regressors even if its form is right. Test the first stage or the reduced form."
    )


def unsupported(found: str) -> TypeError:
    return TypeError(f"results must be a least-squares fit, not {found}. Use one of {SUPPORTED}.")


def not_fitted() -> TypeError:
    return TypeError("results is a model that has not been fitted. Pass model.fit().")


def unknown_version(library: str, error: AttributeError) -> TypeError:
    return TypeError(
        f"This version of {library} stores its fits in an unknown way ({error}). "
        "Pass the formula with data= and absorb= instead."
    )
