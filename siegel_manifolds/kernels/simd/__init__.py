"""Numbers and matrices in SIMD lanes, and the stages that kernels share."""
