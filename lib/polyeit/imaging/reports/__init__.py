"""Pictures and pages, drawn from a result Dataset alone."""
