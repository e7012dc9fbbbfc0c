"""What `polyeit run` does: it runs the notebooks in turn, and sets each as a page."""
