"""From a fit's residuals to p-values, for each way in which errors can depend on each other."""
