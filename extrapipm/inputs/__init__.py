"""What users pass in, checked and converted."""
