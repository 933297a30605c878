"""The columns that a test orders the rows by: those the user names, or the default ones."""
