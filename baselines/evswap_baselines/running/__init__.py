"""What long computations share: threads, the cache on disk, and sampling."""
