"""Certificates of optimality, and the stand-alone checker."""
