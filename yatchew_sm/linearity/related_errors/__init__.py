"""Looking for related errors that nobody declared. See docs/evidence/related-errors.md."""
