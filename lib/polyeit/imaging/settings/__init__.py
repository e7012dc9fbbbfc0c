"""The keys, and how a file of them is read."""
