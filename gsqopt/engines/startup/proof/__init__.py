"""Makes the two tables of a certificate."""
