"""The diagnostics report."""
