"""Linear algebra on plain arrays. Nothing here knows a name, a table or a model library."""
