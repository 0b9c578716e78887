"""Many searches on a surrogate at once. No loop over starts; one host read in two steps."""
