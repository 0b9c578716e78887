"""Experiments from the papers of the published methods, run again. Each is a command."""
