"""What users ask of a model. Each question asks the model's engine."""
