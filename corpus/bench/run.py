"""Run both benchmarks: `python corpus/bench/run.py`. Each is also a command of its own, with options."""

import sys

import code_quality
import engine_speed

if __name__ == "__main__":
    status = code_quality.main([])
    print()
    sys.exit(engine_speed.main([]) or status)
