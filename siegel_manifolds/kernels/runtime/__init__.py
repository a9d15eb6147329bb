"""When to compile, the cache on disk, and the threads."""
