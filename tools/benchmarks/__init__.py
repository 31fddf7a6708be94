"""The cases of tools/benchmark.py, one topic a file; harness.py says how to write one."""
