"""What the kriging methods share. Arrays go in and out; the tensors stay in `Surrogate`."""
