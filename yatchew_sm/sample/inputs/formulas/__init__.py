"""Reading formulas: their variables, their faults, and the table that they need."""
