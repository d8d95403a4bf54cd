"""What is done with the user's labels: choosing what to label next, and measuring a subset's accuracy."""
