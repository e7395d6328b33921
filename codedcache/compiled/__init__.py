"""What the numba kernels share: their decorators, array types and machine-level operations."""
