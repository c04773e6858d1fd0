"""The vector code under our decoders. Each lane of a SIMD register decodes a syndrome of its own.

`jobs` is every decoder's contract. `sweep` runs one iteration of min-sum on all lanes, and `loop` keeps the
lanes supplied with jobs. A *mask* is an integer with one bit for each lane.
"""
