"""The engine for a queue whose whole state is n, the number of customers."""
