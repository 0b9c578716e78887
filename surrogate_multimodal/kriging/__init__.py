"""Universal kriging. `model.Kriging` is the public face; the rest is its batched engine."""
