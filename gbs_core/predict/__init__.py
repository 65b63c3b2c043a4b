"""What a model predicts: moments, tables, pattern probabilities and shots."""
