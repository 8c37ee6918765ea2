"""Compare our code and our core with their peers. Each benchmark is also a command, with options."""

import sys

import code_quality
import engine_speed

if __name__ == "__main__":
    status = code_quality.main([])
    print()
    sys.exit(engine_speed.main([]) or status)
