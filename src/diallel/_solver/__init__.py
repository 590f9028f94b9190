"""Sparse symmetric systems: ordering, block elimination, the dense core and selected inverses. No statistics."""
