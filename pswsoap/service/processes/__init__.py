"""One node as several processes: who does what, how they reach each other, and who starts them."""
