"""Finding where a variable's line should bend or jump."""
