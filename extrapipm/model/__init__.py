"""The package that pickles of format 1 name. `extrapipm.stored` supplies its contents."""
