"""Queue, group, holding cost, limits and policy: validated and immutable."""
