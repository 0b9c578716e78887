"""The variables, and the geometry of the unit cube that methods search in."""
