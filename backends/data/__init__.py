"""What the runs say, before any model is fitted to them."""
