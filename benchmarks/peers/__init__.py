"""Other libraries, as the benchmarks call them."""
