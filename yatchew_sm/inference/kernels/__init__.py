"""The compiled loops of the tests. docs/algebra.md derives what they compute."""
