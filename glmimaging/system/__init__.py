"""The model as engines see it, worked out once. No other code looks inside a term."""
