"""The route for a model with limits. It blends policies that are optimal at trial prices."""
