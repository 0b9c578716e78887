"""The options, `Study` and the one loop."""
