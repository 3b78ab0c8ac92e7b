"""From a file to the table that a person sees in it."""
