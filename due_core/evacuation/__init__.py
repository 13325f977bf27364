"""The evacuation of a place: its zones, where its people live, its exits and its departures."""
