"""``plan``, ``bill``, ``size_station`` and ``replay``, and the results that they return."""
