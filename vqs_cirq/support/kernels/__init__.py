"""Tools for numerical loops: compilation, SIMD vectors and a shared pool of threads."""
