"""Runs several routes, and compares them."""
