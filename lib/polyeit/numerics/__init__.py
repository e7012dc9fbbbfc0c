"""The tested numerical library. It knows nothing of files, settings, plots or notebooks."""
