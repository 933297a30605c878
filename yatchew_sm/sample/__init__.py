"""The `Sample`: all that a test may know about a model, whichever library fitted it."""
