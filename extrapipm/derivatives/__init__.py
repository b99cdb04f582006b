"""The derivatives that users do not supply, and tests of those that they do."""
