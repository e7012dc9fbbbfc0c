"""From a user's file to a recording: a module for each format."""
