"""Benchmarks on the problems of `benchmarks.problems`. Each module with a `main` is a command."""
