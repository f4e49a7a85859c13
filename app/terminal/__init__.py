"""What sopt prints."""
