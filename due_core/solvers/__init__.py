"""The solvers, and the loop over time that holds them to the certificate."""
