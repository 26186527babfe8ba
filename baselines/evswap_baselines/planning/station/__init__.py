"""The station as it is built, the stretch of time that it plays, and the kernel that plays it."""
