"""What is believed of the body before any reading: a module for each prior."""
