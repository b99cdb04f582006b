"""The package that pickles of format 1 name. `api/stored.py` supplies its contents."""
