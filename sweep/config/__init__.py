"""What a run is: its keys, its typed description, its inputs and its id."""
