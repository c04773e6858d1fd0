"""Vector code: one syndrome in each lane of a SIMD register, and the min-sum sweep over all of them."""
