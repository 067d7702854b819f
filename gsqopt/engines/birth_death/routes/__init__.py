"""The independent ways to an optimal policy. No route sees the answer of another."""
