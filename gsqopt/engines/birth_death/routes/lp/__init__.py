"""The occupation-measure LP. It uses the model alone: not the evaluator, and no other route."""
