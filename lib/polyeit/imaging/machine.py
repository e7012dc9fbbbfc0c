"""What this process may use of the machine."""


def cores() -> int:
    """The cores allotted to this process, by its affinity and by any quota of its container."""
    from dask.system import cpu_count  # Slow to import, and one image never needs it.

    return cpu_count()
