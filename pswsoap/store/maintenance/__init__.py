"""Work on the store as a whole: usage sums, erasure, partners' moves, backups and restores."""
