"""Searches for the best policy of some restricted kind."""
