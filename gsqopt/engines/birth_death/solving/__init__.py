"""Runs one route, and checks its answer apart from the solver that gave it."""
