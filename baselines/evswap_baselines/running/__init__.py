"""What long computations share: progress bars, threads and the cache on disk."""
