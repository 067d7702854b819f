"""Reading models and policies, and writing results."""
