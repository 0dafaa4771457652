"""Speed and memory, each against a peer measured in the same run. See docs/benchmarks.md."""
