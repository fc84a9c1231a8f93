"""What is read, checked and estimated before a result is touched."""
