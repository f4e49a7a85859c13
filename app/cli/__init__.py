"""The `sopt` command."""
