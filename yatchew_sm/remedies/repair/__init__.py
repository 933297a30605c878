"""What to fit instead: candidate shapes, the search among them, and writing the formula."""
