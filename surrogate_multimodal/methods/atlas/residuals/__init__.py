"""Atlas on a vector of residuals, which are far smoother than their sum of squares."""
