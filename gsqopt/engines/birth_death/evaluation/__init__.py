"""What one policy does to one queue: its distribution, cost, factors and service."""
