"""The complete electrode model, its low-rank updates and its derivatives."""
