"""What ties the states to the measurements and to each other. Each factor has a file."""
