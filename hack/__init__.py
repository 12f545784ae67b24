"""The local cluster for the demo, the tests and the benchmarks. Not shipped, and independent of the product."""
