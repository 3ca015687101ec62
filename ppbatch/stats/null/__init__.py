"""How well true samples fit: simulated, stored and looked up."""
