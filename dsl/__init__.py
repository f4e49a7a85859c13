"""Text to syntax tree. Internal: only the names in `sopt` itself are public."""
