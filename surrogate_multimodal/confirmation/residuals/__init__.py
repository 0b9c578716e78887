"""Is this point a least-squares fit? The evidence is the Jacobian that nearby evaluations give."""
