"""What all results share: their text and HTML forms, and their files."""
