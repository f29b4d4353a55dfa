"""The parts of benchmarks/everyday.py and everyday_speed.py."""
