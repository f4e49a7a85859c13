"""One module or folder a method. None imports another."""
