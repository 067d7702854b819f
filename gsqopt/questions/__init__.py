"""What users ask of a model: solve, verify, audit, sweep."""
