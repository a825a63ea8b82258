"""The four papers' experiments, and Clarabel's form of each problem. The benchmarks and the tests share them."""
