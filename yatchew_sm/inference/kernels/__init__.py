"""The compiled loops of the tests. docs/algebra.md has what they evaluate."""
