"""The pictures of each stage."""
