"""What an equilibrium is: one step, its relabelling, and the certificate."""
