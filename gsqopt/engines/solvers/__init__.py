"""Running PuLP and cvxpy, and judging their statuses."""
