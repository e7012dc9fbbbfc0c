"""Running the offline stage: its tasks, and the Zarr stores that they fill and repair.

What a task computes is in `polyeit.numerics.collocation`.
"""
