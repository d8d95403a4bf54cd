"""What makes it fast: compiled kernels, threads and distances."""
