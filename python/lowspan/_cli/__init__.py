"""The lowspan command."""
