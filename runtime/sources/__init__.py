"""What a simulator is made of: its code, its files and its placeholders. Nothing here runs it."""
