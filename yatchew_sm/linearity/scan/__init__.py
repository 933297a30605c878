"""The linearity scan: many tests of functional form, with one error rate."""
