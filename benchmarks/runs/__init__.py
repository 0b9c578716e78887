"""The benchmarks of the library itself. Each module with a `main` is a command."""
