"""Compares RESP servers in one run: memory per key, throughput, latency, and memory over time."""
