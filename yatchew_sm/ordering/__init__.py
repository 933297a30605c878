"""Orderings of the rows: sorts, stops and nearest-neighbour paths."""
