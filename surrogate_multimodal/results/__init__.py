"""What a run returns, and its text."""
