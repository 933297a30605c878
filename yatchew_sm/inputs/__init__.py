"""From a fitted model or a formula to plain arrays with names; all checks on the data."""
