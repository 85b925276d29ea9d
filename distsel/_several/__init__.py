"""What the methods for several studies share."""
