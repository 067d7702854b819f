"""Makes the certificates that the checker checks."""
