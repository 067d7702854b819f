"""The programs of a model, written out with its own numbers."""
