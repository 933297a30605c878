"""From a fitted model or a formula to a Sample; all checks on the data."""
