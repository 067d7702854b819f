"""Exact numbers, units, currencies and formulas, as people write them."""
