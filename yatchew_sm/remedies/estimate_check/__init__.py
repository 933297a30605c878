"""`check_estimate`: one coefficient, estimated again with flexible controls."""
