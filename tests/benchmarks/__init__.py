"""Long seeded campaigns and all timings. Run: python -m tests.benchmarks [NAME...] [--seeds N]"""
