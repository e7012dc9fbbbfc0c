"""How far to trust a fit: error bars, and draws."""
