"""Everything that keeps the programs, stores and run ids of earlier releases working."""
